//! Runs a probe over the network.

pub mod encrypted;
mod exchange;
pub mod judge;
mod plan_file;
mod zone;

use std::{io, net::SocketAddr, pin::pin, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep_until};

pub use plan_file::PlanError;
pub use zone::{ZoneError, name_servers_of};

use self::judge::{Crafting, Evidence, Pace, ProbeConfig, ProbeQuery, ProbeSession, SessionAction};
use crate::{
    net::{self, fragments, sys},
    path::Verdict,
    wire::USUAL_MTU,
};

/// About the most sockets that one probe has open.
pub const SOCKETS_PER_PROBE: u64 = 64;

/// A verdict, and the evidence for it.
pub struct ProbeResult {
    pub verdict: Verdict,
    pub evidence: Evidence,
    pub elapsed: Duration,
}

/// Fits a config to one server, and to what this process may send.
pub fn config_for(server: SocketAddr, template: &ProbeConfig) -> ProbeConfig {
    let crafting =
        if fragments::is_permitted(server) { Crafting::Permitted } else { Crafting::Unavailable };
    ProbeConfig { server: server.ip(), client_cookie: rand::random(), crafting, ..template.clone() }
}

/// Sends one query, and returns the reply if a whole one comes in time.
pub async fn ask(
    server: SocketAddr,
    shape: &ProbeQuery,
    wait: Duration,
) -> io::Result<Option<Vec<u8>>> {
    Ok(exchange::start(server, shape, None, wait)?.await?.and_then(|ending| ending.message))
}

/// Probes `server` until the verdict is in, or `stop` completes. An error is this host's own.
pub async fn run(
    server: SocketAddr,
    config: ProbeConfig,
    pace: Pace,
    stop: impl Future<Output = ()>,
    mut on_interim: impl FnMut(&Verdict),
) -> io::Result<ProbeResult> {
    let mtu = match sys::route_to(server) {
        Ok(route) => route.mtu,
        Err(error) if net::is_local_shortage(&error) => return Err(error),
        Err(_) => USUAL_MTU,
    };
    let (key, timeout) = (config.key.clone(), config.timeout);
    let mut session = ProbeSession::new(config, pace, mtu);
    let mut in_flight = FuturesUnordered::new();
    let (start, mut stop) = (Instant::now(), pin!(stop));
    loop {
        let next = session.next(start.elapsed());
        session.take_interim().inspect(&mut on_interim);
        match next {
            SessionAction::Done => break,
            SessionAction::Send(trials) => {
                for (id, shape) in trials {
                    let exchange = exchange::start(server, &shape, key.as_ref(), timeout)?;
                    in_flight.push(async move { (id, exchange.await) });
                }
            }
            SessionAction::Wait(until) => tokio::select! {
                // Replies that are already here must be seen before their waits are ended.
                biased;
                Some((id, ending)) = in_flight.next() => {
                    let Some(ending) = ending? else { continue };
                    ending.route_mtu.inspect(|&mtu| session.note_route_mtu(mtu));
                    session.record(id, ending.outcome, start.elapsed());
                }
                () = sleep_until(start + until) => {}
                () = &mut stop => break,
            },
        }
    }
    let (verdict, evidence) = session.finish();
    Ok(ProbeResult { verdict, evidence, elapsed: start.elapsed() })
}
