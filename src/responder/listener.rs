//! The responder's sockets.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    time::timeout,
};

use super::{Responder, reply::Requester};
use crate::{
    net::{
        listen::{self, ListenSockets},
        sys::{self, AsyncSocket, ReceiveBatch},
        tcp::{self, Deframer},
    },
    path::Transport,
};

const MAX_TCP_CLIENTS: usize = 256;
const TCP_TIMEOUT: Duration = Duration::from_secs(10);

/// Serves `endpoint` for as long as the present runtime lives.
pub fn spawn(responder: &Arc<Responder>, endpoint: ListenSockets) -> io::Result<()> {
    for socket in endpoint.udp {
        tokio::spawn(serve_udp(AsyncSocket::new(socket)?, Arc::clone(responder)));
    }
    let responder = Arc::clone(responder);
    let serve = move |stream, peer| converse(stream, peer, Arc::clone(&responder));
    tokio::spawn(listen::serve_clients(
        TcpListener::from_std(endpoint.tcp)?,
        MAX_TCP_CLIENTS,
        serve,
    ));
    Ok(())
}

fn respond(
    responder: &Responder,
    query: &[u8],
    peer: SocketAddr,
    transport: Transport,
) -> Option<Vec<u8>> {
    // Cookies count time modulo 2^32.
    let unix_time = sys::unix_time() as u32;
    let route_mtu = &|| sys::route_to(peer).ok().map(|route| route.mtu);
    responder.respond(query, &Requester { address: peer.ip(), transport, unix_time, route_mtu })
}

async fn serve_udp(socket: AsyncSocket, responder: Arc<Responder>) {
    let mut inbox = ReceiveBatch::new();
    loop {
        if socket.read(|socket| inbox.fill(socket)).await.is_ok() {
            let answer = |(query, peer): (_, sys::Peer)| {
                Some((respond(&responder, query, peer.address, Transport::Udp)?, peer))
            };
            let replies: Vec<_> = inbox.datagrams().filter_map(answer).collect();
            sys::send_batch(
                socket.socket(),
                replies.iter().map(|(reply, peer)| (reply.as_slice(), *peer)),
            );
        }
    }
}

async fn converse(
    mut stream: TcpStream,
    peer: SocketAddr,
    responder: Arc<Responder>,
) -> io::Result<()> {
    let mut deframer = Deframer::default();
    while let Some(query) = timeout(TCP_TIMEOUT, deframer.next(&mut stream)).await?? {
        let Some(reply) = respond(&responder, &query, peer, Transport::Tcp) else { break };
        timeout(TCP_TIMEOUT, stream.write_all(&tcp::frame(&reply))).await??;
    }
    Ok(())
}
