//! Runs many reads side by side, but not all at once.

use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use crate::error::Result;

/// The results of `calls` in the order in which they end, with at most `limit` under way.
pub fn try_join_bounded<'a, T: Send + 'a>(
    calls: impl Iterator<Item = impl Future<Output = Result<T>> + Send + 'a> + Send + 'a,
    limit: usize,
) -> BoxFuture<'a, Result<Vec<T>>> {
    let results = stream::iter(calls).buffer_unordered(limit);
    results.try_collect().boxed()
}
