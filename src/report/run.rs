//! Probes one server in the way that its spelling calls for.

use std::io;

use super::ServerReport;
use crate::{
    input::Server,
    net::{
        Destination, sys,
        tls::{Authorities, TlsClient},
    },
    probe::{
        self,
        encrypted::{NoReply, probe_encrypted},
        judge::{Pace, ProbeConfig},
    },
    wire::{TcpFailure, USUAL_MTU},
};

/// `None` if `stop` comes before it is known whether the server answers. An error is this host's own.
pub async fn probe_and_report(
    server: &Server,
    template: &ProbeConfig,
    authorities: Option<&Authorities>,
    stop: impl Future<Output = ()>,
) -> io::Result<Option<ServerReport>> {
    let Some((encryption, authorities)) = server.scheme.encryption().zip(authorities) else {
        let config = probe::config_for(server.address, template);
        let probed = probe::run(server.address, config.clone(), Pace::Brisk, stop, |_| {}).await?;
        return Ok(ServerReport::new(server.address, server.name.clone(), &config, &probed));
    };
    let destination =
        Destination::new(server.address, Some(TlsClient::new(encryption.clone(), authorities)));
    let exchanges = tokio::select! {
        exchanges = probe_encrypted(destination, template) => exchanges,
        () = stop => Vec::new(),
    };
    if exchanges
        .iter()
        .any(|exchange| exchange.outcome == Err(NoReply::Connection(TcpFailure::Local)))
    {
        return Err(io::Error::other(TcpFailure::Local));
    }
    let mtu = sys::route_to(server.address).map_or(USUAL_MTU, |route| route.mtu);
    Ok(ServerReport::for_encrypted(server, encryption, mtu, &exchanges))
}
