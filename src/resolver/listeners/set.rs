//! Hands listening sockets to the worker threads, and takes them away again.

use std::{collections::HashMap, io, net::SocketAddr, sync::Arc};

use socket2::Socket;
use tokio::{
    net::TcpListener,
    sync::mpsc,
    task::{AbortHandle, JoinSet},
};

use super::{Worker, tcp, udp};
use crate::net::{
    listen::ListenSockets,
    sys::{self, AsyncSocket},
};

enum Order {
    Listen(SocketAddr, Socket, std::net::TcpListener),
    Close(SocketAddr),
}

/// The way to every worker thread.
#[derive(Clone, Default)]
pub struct ListenerSet {
    threads: Vec<mpsc::UnboundedSender<Order>>,
    connections: tcp::Connections,
}

impl ListenerSet {
    /// Returns what a new thread is to run. That serves until `stop` ends.
    pub fn add_thread<S: Future<Output: Send> + Send>(
        &mut self,
        worker: Arc<Worker>,
        stop: S,
    ) -> impl Future<Output = ()> + Send + use<S> {
        let ((sender, mut orders), connections) =
            (mpsc::unbounded_channel(), self.connections.clone());
        self.threads.push(sender);
        async move {
            let mut own = OwnListeners {
                worker,
                connections,
                tasks: JoinSet::new(),
                by_address: HashMap::new(),
            };
            let mut stop = std::pin::pin!(stop);
            loop {
                tokio::select! {
                    _ = &mut stop => break,
                    Some(order) = orders.recv() => own.obey(order),
                }
            }
            own.tasks.shutdown().await;
        }
    }

    pub fn threads(&self) -> usize {
        self.threads.len()
    }

    /// There is a UDP socket for each thread. Every thread accepts, and so a client goes to one that is free.
    pub fn listen(&self, ListenSockets { address, tcp, udp }: ListenSockets) -> io::Result<()> {
        for (thread, udp) in self.threads.iter().zip(udp) {
            // Without DF, large replies need no ICMP to arrive, and forged ICMP cannot shrink them.
            sys::allow_narrow_links(&udp, address)?;
            let _ = thread.send(Order::Listen(address, udp, tcp.try_clone()?));
        }
        Ok(())
    }

    pub fn close(&self, address: SocketAddr) {
        self.threads.iter().for_each(|thread| drop(thread.send(Order::Close(address))));
    }
}

/// Those of one thread.
struct OwnListeners {
    worker: Arc<Worker>,
    connections: tcp::Connections,
    tasks: JoinSet<()>,
    by_address: HashMap<SocketAddr, [AbortHandle; 2]>,
}

impl OwnListeners {
    fn obey(&mut self, order: Order) {
        while self.tasks.try_join_next().is_some() {}
        match order {
            Order::Listen(address, udp, tcp) => {
                match (AsyncSocket::new(udp), TcpListener::from_std(tcp)) {
                    (Ok(udp), Ok(tcp)) => {
                        let (worker, connections) =
                            (Arc::clone(&self.worker), self.connections.clone());
                        let over_udp = self.tasks.spawn(udp::serve(udp, Arc::clone(&worker)));
                        let over_tcp = self.tasks.spawn(tcp::serve(tcp, worker, connections));
                        self.by_address.insert(address, [over_udp, over_tcp]);
                    }
                    (Err(error), _) | (_, Err(error)) => {
                        tracing::warn!("cannot listen on {address}: {error}")
                    }
                }
            }
            Order::Close(address) => {
                self.by_address.remove(&address).into_iter().flatten().for_each(|task| task.abort())
            }
        }
    }
}
