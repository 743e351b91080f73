//! Tells a running resolver to forget answers. It replies with their number, in eight bytes.

use std::{
    future::ready,
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::{
    input::printable_path,
    net::control::{self, ControlError},
    resolver::{saved_cache, service::Service},
    wire::Name,
};

pub const SOCKET_NAME: &str = "flush.sock";

#[derive(Debug, thiserror::Error)]
pub enum FlushError {
    #[error("no resolver is running with the state directory {}. Give the --state-dir that `dnsfit serve` uses", printable_path(.0))]
    NotRunning(PathBuf),
    #[error("only the resolver's own user, or root, may flush it; try with sudo")]
    NotOwner,
    #[error("the resolver did not answer: {0}")]
    NoReply(io::Error),
}

pub async fn serve_flush(
    listener: tokio::net::UnixListener,
    service: Arc<Service>,
    directory: PathBuf,
) {
    let obey = |zone| {
        // It may still be waiting for the upstreams.
        saved_cache::discard(&service, &directory);
        let forgotten = service.flush(&zone);
        tracing::info!("flushed {forgotten} answers");
        ready(forgotten.to_be_bytes().into())
    };
    control::serve(listener, obey).await;
}

/// Returns the number of answers that were forgotten.
pub fn flush(directory: &Path, zone: &Name) -> Result<u64, FlushError> {
    let reply = control::ask(directory, SOCKET_NAME, zone).map_err(|error| match error {
        ControlError::NotRunning => FlushError::NotRunning(directory.to_owned()),
        ControlError::NotOwner => FlushError::NotOwner,
        ControlError::NoReply(cause) => FlushError::NoReply(cause),
    })?;
    let count =
        reply.try_into().map_err(|_| FlushError::NoReply(io::ErrorKind::InvalidData.into()))?;
    Ok(u64::from_be_bytes(count))
}
