//! The Unix socket on which a running resolver is told to forget answers.
//!
//! The caller writes a name in wire form and closes its side. It gets the number of answers that
//! were forgotten, in eight bytes, or nothing if it is neither the resolver's user nor root.

use std::{
    fs::File,
    io::{self, Read, Write},
    net::Shutdown,
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use nix::unistd::geteuid;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::timeout,
};

use crate::{
    input::printable_path,
    net::sys,
    resolver::service::Service,
    wire::{MAX_NAME_LEN, Name},
};

pub const SOCKET_NAME: &str = "flush.sock";
const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
/// A large cache takes a while to go through.
const REPLY_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
pub enum FlushError {
    #[error("no resolver is running with the state directory {}. Give the --state-dir that `dnsfit serve` uses", printable_path(.0))]
    NotRunning(PathBuf),
    #[error("only the resolver's own user, or root, may flush it; try with sudo")]
    NotOwner,
    #[error("the resolver did not answer: {0}")]
    NoReply(io::Error),
}

pub async fn serve_flush(listener: tokio::net::UnixListener, service: Arc<Service>) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(obey(stream, &service).await),
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn obey(mut stream: tokio::net::UnixStream, service: &Service) -> io::Result<()> {
    if ![0, geteuid().as_raw()].contains(&stream.peer_cred()?.uid()) {
        return Ok(());
    }
    let mut request = Vec::new();
    timeout(REQUEST_TIMEOUT, (&mut stream).take(MAX_NAME_LEN as u64).read_to_end(&mut request))
        .await??;
    let forgotten = service.flush(&Name::read(&request, 0).map_err(io::Error::other)?);
    tracing::info!("flushed {forgotten} answers");
    timeout(REQUEST_TIMEOUT, stream.write_all(&forgotten.to_be_bytes())).await?
}

/// Returns the number of answers that were forgotten.
pub fn flush(directory: &Path, zone: &Name) -> Result<u64, FlushError> {
    let connect = || UnixStream::connect(sys::path_within(&File::open(directory)?, SOCKET_NAME));
    let mut stream = connect().map_err(|error| match error.kind() {
        io::ErrorKind::PermissionDenied => FlushError::NotOwner,
        _ => FlushError::NotRunning(directory.to_owned()),
    })?;
    let mut count = [0; 8];
    let asked = (stream.set_read_timeout(Some(REPLY_TIMEOUT)))
        .and_then(|()| stream.write_all(zone.wire()))
        .and_then(|()| stream.shutdown(Shutdown::Write))
        .and_then(|()| stream.read_exact(&mut count));
    asked.map(|()| u64::from_be_bytes(count)).map_err(|error| match error.kind() {
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => FlushError::NoReply(error),
        _ => FlushError::NotOwner,
    })
}
