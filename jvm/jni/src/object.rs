//! Rust values that Java holds by address.

use std::any::Any;
use std::ptr;
use std::sync::Arc;

use jni::objects::JClass;
use jni::sys::jlong;
use jni::{EnvUnowned, jni_mangle};

use crate::guard::{Failure, Result, guard};
use crate::threads::Threads;

/// A value, with the threads that it needs until it is dropped.
struct Object {
    value: Box<dyn Any + Send + Sync>,
    threads: Arc<Threads>,
}

/// The address of an [`Object`], passed as a Java `long`. Only Java can supply one, and its
/// `NativeObject` does so only for a live object, which it frees once and never during a call.
#[repr(transparent)]
pub(crate) struct Address(jlong);

/// Hands `value` to Java.
pub(crate) fn export(value: impl Any + Send + Sync, threads: &Arc<Threads>) -> jlong {
    let object = Box::new(Object {
        value: Box::new(value),
        threads: Arc::clone(threads),
    });
    Box::into_raw(object).expose_provenance() as jlong
}

impl Address {
    pub(crate) fn get<T: Any>(&self) -> Result<(&T, &Arc<Threads>)> {
        // SAFETY: the object stays alive during this call (see `Address`), which `self` does not
        // outlive, and nothing borrows it mutably.
        let object = unsafe { &*self.pointer() };
        let value = object.value.downcast_ref();
        let value =
            value.ok_or_else(|| Failure::invalid("a native object is of the wrong kind"))?;
        Ok((value, &object.threads))
    }

    fn pointer(&self) -> *mut Object {
        ptr::with_exposed_provenance_mut(self.0 as usize)
    }
}

#[jni_mangle("faro.client.Native")]
pub fn free(env: EnvUnowned, _: JClass, object: Address) {
    guard(env, |_| {
        // SAFETY: the address came from `Box::into_raw`, and this is its last use (see `Address`).
        let Object { value, threads } = *unsafe { Box::from_raw(object.pointer()) };
        // Dropping a writer or reader may spawn its clean-up.
        let _runtime = threads.enter();
        drop(value);
        Ok(())
    });
}
