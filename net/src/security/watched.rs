//! Values that follow their files, so that secrets and certificates change without a restart.

use std::fmt;
use std::io::Read;
use std::panic::resume_unwind;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use parking_lot::RwLock;

const CHECK_EVERY: Duration = Duration::from_secs(1);
const MAX_FILE_BYTES: u64 = 16 << 20;

/// The value last built from files that were sound. Clones share it.
pub struct Watched<T>(Arc<RwLock<Arc<T>>>);

impl<T: Send + Sync + 'static> Watched<T> {
    /// Builds the value now, and again whenever `read` gives something else.
    pub fn start<R: PartialEq + Send + 'static>(
        what: &'static str,
        host: &Host,
        read: impl Fn() -> Result<R, String> + Send + Sync + 'static,
        build: impl Fn(&R) -> Result<T, String> + Send + 'static,
    ) -> Result<Self, String> {
        let first = read()?;
        let watched = Self::fixed(build(&first)?);
        let (value, read) = (Arc::downgrade(&watched.0), Arc::new(read));
        host.spawn(format!("the reloading of {what}"), async move {
            let mut last = Ok(first);
            loop {
                tokio::time::sleep(CHECK_EVERY).await;
                let read = read.clone();
                #[expect(clippy::disallowed_methods, reason = "it reads real files")]
                let found = tokio::task::spawn_blocking(move || read()).await;
                let found = found.map_err(|error| error.try_into_panic().map(resume_unwind));
                let (Ok(found), Some(value)) = (found, value.upgrade()) else {
                    return;
                };
                if found == last {
                    continue;
                }
                match found.as_ref().map_err(String::clone).and_then(&build) {
                    Ok(built) => {
                        *value.write() = Arc::new(built);
                        tracing::info!("reloaded {what}");
                    }
                    Err(cause) => tracing::warn!("keeping {what} as before: {cause}"),
                }
                last = found;
            }
        });
        Ok(watched)
    }

    /// A value with no file behind it.
    pub fn fixed(value: T) -> Self {
        Self(Arc::new(RwLock::new(Arc::new(value))))
    }

    /// The value as of now.
    pub fn get(&self) -> Arc<T> {
        self.0.read().clone()
    }
}

impl<T> Clone for Watched<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for Watched<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Watched")
    }
}

/// Reads a small text file as editors save it: UTF-8, or UTF-16 with a byte order mark. Lines end
/// in `\n` alone afterwards.
pub fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("{} is over the limit of 16 MiB", path.display()));
    }
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().map(|pair| unit(*pair)).collect();
        String::from_utf16(&units).ok()
    };
    let text = match &bytes[..] {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => String::from_utf8(bytes).ok(),
    };
    let text = text.filter(|text| !text.contains('\0'));
    let text = text.ok_or_else(|| format!("{} is not text: save it as UTF-8", path.display()))?;
    let text = text.trim_start_matches('\u{feff}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
