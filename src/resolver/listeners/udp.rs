//! Serves clients over UDP, a batch of datagrams at a time.

use std::{sync::Arc, time::Instant};

use crate::{
    net::sys::{self, Inbox, Watched},
    path::Transport,
    resolver::service::{Client, Service, Step},
};

pub async fn serve(socket: Watched, service: Arc<Service>) {
    let socket = Arc::new(socket);
    let mut inbox = Inbox::new();
    let mut replies = vec![Vec::new(); Inbox::CAPACITY];
    let mut peers = Vec::with_capacity(Inbox::CAPACITY);
    loop {
        // An error concerns one datagram, or is a passing shortage of memory.
        let Ok(count) = socket.read(|socket| inbox.fill(socket)).await else { continue };
        if count < Inbox::CAPACITY {
            socket.forget_readiness();
        }
        let (live, now) = (service.live(), Instant::now());
        peers.clear();
        for (bytes, peer) in inbox.datagrams() {
            let client = Client { address: peer.address.ip(), transport: Transport::Udp };
            match service.begin(&live, bytes, client, now, &mut replies[peers.len()]) {
                Step::Replied => peers.push(peer),
                Step::Ignored => {}
                Step::Waiting(waiting) => {
                    let socket = Arc::clone(&socket);
                    tokio::spawn(
                        waiting
                            .finish(move |reply| sys::send_to_peer(socket.socket(), &reply, peer)),
                    );
                }
            }
        }
        sys::send_batch(
            socket.socket(),
            replies.iter().map(Vec::as_slice).zip(peers.iter().copied()),
        );
    }
}
