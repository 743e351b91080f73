//! Queries that leave for one server in the same instant share one new random port, and are sent
//! and read in batches. The port closes with the last of them, and takes no later query.

use std::{
    cell::RefCell,
    collections::VecDeque,
    future::poll_fn,
    io,
    mem::MaybeUninit,
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    task::{Poll, Waker},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};

use super::sys::{self, AsyncSocket, ReceiveBatch};
use crate::wire::{Header, MAX_MESSAGE_LEN, SentQuery};

const MAX_QUERIES: usize = ReceiveBatch::CAPACITY;
/// Datagrams with one query's ID that wait to be judged.
const MAX_QUEUED: usize = 8;
/// For as many replies of 4096 bytes, in fragments. The kernel may grant less.
const RECEIVE_BUFFER: usize = MAX_QUERIES * 8192;
/// Spare sockets that a thread keeps for each family.
const MAX_SPARES: usize = 128;
/// After an error on a shared port. It outlasts a lookup's tries.
const UNSHARED_TIME: Duration = Duration::from_secs(5);

thread_local! {
    /// Those whose queries have yet to leave.
    static FILLING: RefCell<Vec<(SocketAddr, Arc<Mutex<Port>>)>> = RefCell::default();

    /// Servers whose queries each get a port of their own, and until when.
    static UNSHARED: RefCell<Vec<(SocketAddr, Instant)>> = RefCell::default();

    /// They have no port, so nothing can reach them. A thread must keep to one runtime for life,
    /// since that is where they are watched.
    static SPARES: RefCell<[Vec<AsyncSocket>; 2]> = RefCell::default();

    /// Servers do exceed the size that they were given, so there is room for any datagram. Each slot
    /// is whole pages, so that a small reply takes one and not two.
    static INBOX: RefCell<Box<ReceiveBatch>> = RefCell::new(ReceiveBatch::with_slots_of(MAX_MESSAGE_LEN.next_power_of_two()));
}

/// Frees this thread's spare sockets for other uses.
pub fn close_spares() {
    SPARES.take();
}

/// What a query hears.
pub enum Arrival {
    /// A datagram with its ID.
    Datagram(Vec<u8>),
    /// One with the ID of no query on the port. Each of them hears of it.
    Stray { is_first_to_hear: bool },
    /// ICMP, or this host, says that the server cannot be reached.
    Error,
}

#[derive(Default)]
struct Slot {
    id: u16,
    /// The first datagram to be judged, and any behind it.
    next: Option<Vec<u8>>,
    queued: VecDeque<Vec<u8>>,
    arrivals: usize,
    strays_told: usize,
    waker: Option<Waker>,
    is_over: bool,
}

#[derive(Default)]
struct Port {
    slots: Vec<Slot>,
    /// The queries, one behind the other, and where each ends.
    outgoing: (Vec<u8>, Vec<usize>),
    listening: usize,
    strays: usize,
    strays_heard: usize,
    has_error: bool,
    has_left: bool,
    closer: Option<Waker>,
}

impl Port {
    fn wake_all(&mut self) {
        self.slots.iter_mut().filter_map(|slot| slot.waker.take()).for_each(Waker::wake);
    }

    fn deliver(&mut self, datagram: &[u8]) {
        let id = Header::read(datagram).map(|header| header.id);
        let Some(slot) = self.slots.iter_mut().find(|slot| Some(slot.id) == id) else {
            self.strays += 1;
            return self.wake_all();
        };
        slot.arrivals += 1;
        if !slot.is_over && slot.queued.len() < MAX_QUEUED {
            match slot.next {
                None => slot.next = Some(datagram.into()),
                Some(_) => slot.queued.push_back(datagram.into()),
            }
            slot.waker.take().into_iter().for_each(Waker::wake);
        }
    }

    /// Whether nothing more should be on its way.
    fn is_clean(&self) -> bool {
        self.strays == 0 && self.slots.iter().all(|slot| slot.arrivals == 1)
    }
}

/// One query's place on a port.
pub struct PortShare {
    port: Arc<Mutex<Port>>,
    index: usize,
}

fn may_share(server: SocketAddr) -> bool {
    UNSHARED.with_borrow_mut(|unshared| {
        unshared.retain(|(_, until)| *until > sys::now());
        unshared.iter().all(|(other, _)| *other != server)
    })
}

/// Queues the query that `encode` makes for a free, random ID. It leaves once the tasks that are
/// ready now have run.
pub fn send(
    server: SocketAddr,
    encode: impl FnOnce(u16) -> SentQuery,
) -> io::Result<(PortShare, SentQuery)> {
    #[cfg(test)]
    if let Some(network) = super::simulated::network() {
        return simulate(&*network, server, encode(1));
    }
    let has_room = |port: &Mutex<Port>| {
        let port = port.lock();
        !port.has_left && port.slots.len() < MAX_QUERIES && may_share(server)
    };
    let shared = FILLING.with_borrow_mut(|filling| {
        if let Some((_, port)) = filling.iter().rfind(|(to, port)| *to == server && has_room(port))
        {
            return io::Result::Ok(Arc::clone(port));
        }
        let (socket, port) = (connect(server)?, Arc::<Mutex<Port>>::default());
        filling.retain(|(_, port)| !port.lock().has_left);
        filling.push((server, Arc::clone(&port)));
        tokio::spawn(PortTask { server, port: Arc::clone(&port) }.run(socket));
        Ok(port)
    })?;
    let mut port = shared.lock();
    let is_free = |id: &u16| port.slots.iter().all(|slot| slot.id != *id);
    let id = std::iter::repeat_with(rand::random).find(is_free).unwrap_or_default();
    let (sent, index) = (encode(id), port.slots.len());
    port.slots.push(Slot { id, ..Slot::default() });
    port.listening += 1;
    let (bytes, ends) = &mut port.outgoing;
    bytes.extend(&sent.bytes);
    ends.push(bytes.len());
    drop(port);
    Ok((PortShare { port: shared, index }, sent))
}

#[cfg(test)]
fn simulate(
    network: &dyn super::simulated::SimulatedNetwork,
    server: SocketAddr,
    sent: SentQuery,
) -> io::Result<(PortShare, SentQuery)> {
    if !network.has_route(server) {
        return Err(io::ErrorKind::NetworkUnreachable.into());
    }
    let slots = vec![Slot { id: Header::read(&sent.bytes).unwrap().id, ..Slot::default() }];
    let port = Arc::new(Mutex::new(Port { slots, listening: 1, ..Port::default() }));
    if let reply @ Some(_) = network.over_udp(server, &sent.bytes) {
        let port = Arc::clone(&port);
        tokio::spawn(async move {
            let reply = super::simulated::arrival(reply).await;
            port.lock().deliver(&reply);
        });
    }
    Ok((PortShare { port, index: 0 }, sent))
}

/// Connecting makes the kernel draw a source port from its cryptographic generator, and drop
/// datagrams from anywhere but the server.
fn connect(server: SocketAddr) -> io::Result<AsyncSocket> {
    let open = || {
        let socket = Socket::new(Domain::for_address(server), Type::DGRAM.nonblocking(), None)?;
        socket.set_recv_buffer_size(RECEIVE_BUFFER).and_then(|()| AsyncSocket::new(socket))
    };
    let socket = SPARES
        .with_borrow_mut(|spares| spares[usize::from(server.is_ipv6())].pop())
        .map_or_else(open, Ok)?;
    socket.socket().connect(&server.into()).map(|()| socket)
}

/// Disconnecting leaves what is queued, which the socket's next server must not seem to have sent.
fn is_empty(socket: &Socket) -> bool {
    socket
        .recv(&mut [MaybeUninit::uninit()])
        .is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
}

impl PortShare {
    pub async fn next(&self) -> Arrival {
        poll_fn(|context| {
            let Port { slots, strays, strays_heard, has_error, .. } = &mut *self.port.lock();
            let slot = &mut slots[self.index];
            // Strays go first: a reply that comes among guesses may be one of them.
            if slot.strays_told < *strays {
                slot.strays_told += 1;
                let is_first_to_hear = *strays_heard < slot.strays_told;
                *strays_heard += usize::from(is_first_to_hear);
                Poll::Ready(Arrival::Stray { is_first_to_hear })
            } else if let Some(datagram) =
                std::mem::replace(&mut slot.next, slot.queued.pop_front())
            {
                Poll::Ready(Arrival::Datagram(datagram))
            } else if *has_error {
                Poll::Ready(Arrival::Error)
            } else {
                slot.waker = Some(context.waker().clone());
                Poll::Pending
            }
        })
        .await
    }
}

impl Drop for PortShare {
    fn drop(&mut self) {
        let mut port = self.port.lock();
        let slot = &mut port.slots[self.index];
        *slot = Slot { id: slot.id, arrivals: slot.arrivals, is_over: true, ..Slot::default() };
        port.listening -= 1;
        if port.listening == 0 {
            port.closer.take().into_iter().for_each(Waker::wake);
        }
    }
}

/// Owns the socket of one port.
struct PortTask {
    server: SocketAddr,
    port: Arc<Mutex<Port>>,
}

impl PortTask {
    /// An error does not say which query it is for, so among several it counts as a loss. The
    /// next tries go alone, and each hears its own.
    fn is_error_final(&self) -> bool {
        let is_alone = self.port.lock().slots.len() == 1;
        if !is_alone && may_share(self.server) {
            UNSHARED.with_borrow_mut(|unshared| {
                unshared.push((self.server, sys::now() + UNSHARED_TIME))
            });
        }
        is_alone
    }

    async fn run(self, socket: AsyncSocket) {
        let (bytes, ends) = {
            let mut port = self.port.lock();
            port.has_left = true;
            std::mem::take(&mut port.outgoing)
        };
        let starts = [0].into_iter().chain(ends.iter().copied());
        match sys::send_connected(
            socket.socket(),
            starts.zip(&ends).map(|(start, &end)| &bytes[start..end]),
        ) {
            // A full queue on this host's own link is a loss like any other.
            Err(error) if !sys::is_queue_full(&error) && self.is_error_final() => return,
            _ => {}
        }
        drop((bytes, ends));
        {
            let mut reading = pin!(self.read(&socket));
            poll_fn(|context| {
                match &mut *self.port.lock() {
                    Port { listening: 0, .. } => return Poll::Ready(()),
                    port => port.closer = Some(context.waker().clone()),
                }
                reading.as_mut().poll(context)
            })
            .await;
        }
        SPARES.with_borrow_mut(|spares| {
            let spares = &mut spares[usize::from(self.server.is_ipv6())];
            if spares.len() < MAX_SPARES
                && self.port.lock().is_clean()
                && sys::disconnect(socket.socket()).is_ok()
                && is_empty(socket.socket())
            {
                socket.forget_readiness();
                spares.push(socket);
            }
        });
    }

    /// Ends only at an error.
    async fn read(&self, socket: &AsyncSocket) {
        let take_batch = |socket: &Socket| {
            INBOX.with_borrow_mut(|inbox| {
                let mut port = self.port.lock();
                // One more than are due shows whether the socket is drained.
                let most = port.listening + 1;
                let count = inbox.fill_up_to(socket, most)?;
                let server = (self.server.ip(), self.server.port());
                let own = inbox
                    .datagrams()
                    .filter(|(_, peer)| (peer.address.ip(), peer.address.port()) == server);
                own.for_each(|(datagram, _)| port.deliver(datagram));
                Ok(count < most.min(ReceiveBatch::CAPACITY))
            })
        };
        loop {
            match socket.read(take_batch).await {
                Ok(true) => socket.forget_readiness(),
                Ok(false) => tokio::task::yield_now().await,
                Err(_) => {
                    // An error is reported ahead of the replies that have come.
                    let _ = take_batch(socket.socket());
                    if self.is_error_final() {
                        return;
                    }
                    tokio::task::yield_now().await;
                }
            }
        }
    }
}

/// Whoever still listens is told, even if the runtime has ended the task.
impl Drop for PortTask {
    fn drop(&mut self) {
        let mut port = self.port.lock();
        (port.has_left, port.has_error, port.closer) = (true, true, None);
        port.wake_all();
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;
    use crate::wire::{
        Query,
        testing::{NOW, question},
    };

    #[tokio::test]
    async fn what_one_server_leaves_in_a_socket_does_not_reach_the_next_one_s_query() {
        let ask = async |server: &UdpSocket| {
            let encode = |id| Query::recursive(question("a.test/A"), None).encode(id, None, *NOW);
            let (share, sent) = send(server.local_addr().unwrap(), encode).unwrap();
            tokio::task::yield_now().await;
            let (_, client) = server.recv_from(&mut [0; 512]).unwrap();
            server.send_to(&sent.bytes, client).unwrap();
            assert!(matches!(share.next().await, Arrival::Datagram(bytes) if bytes == sent.bytes));
            (share, client)
        };
        let [first, second] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        for (leftovers, spares) in [(1, 0), (0, 1)] {
            let (share, client) = ask(&first).await;
            (0..leftovers).for_each(|_| drop(first.send_to(&[0; 12], client)));
            drop(share);
            tokio::task::yield_now().await;
            assert_eq!(SPARES.with_borrow(|spares| spares[0].len()), spares);
        }
        ask(&second).await;
    }
}
