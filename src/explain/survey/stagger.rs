//! Tries few of many ways, and more of them while none works.

use std::time::Duration;

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::timeout;

/// Starts one attempt. Whenever `interval` passes, or all so far have failed, twice as many join.
pub async fn first_success<T>(
    attempts: Vec<impl Future<Output = Option<T>>>,
    interval: Duration,
) -> Option<T> {
    let (mut waiting, mut running, mut batch) = (attempts.into_iter(), FuturesUnordered::new(), 1);
    loop {
        running.extend(waiting.by_ref().take(batch));
        batch = batch.saturating_mul(2);
        let success = async {
            loop {
                if let Some(found) = running.next().await? {
                    return Some(found);
                }
            }
        };
        if waiting.len() == 0 {
            return success.await;
        }
        if let Ok(Some(found)) = timeout(interval, success).await {
            return Some(found);
        }
    }
}
