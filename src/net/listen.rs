//! Listening sockets, and what to tell someone who cannot have them.

use std::{io, net::SocketAddr};

use socket2::{Domain, Socket, Type};

use super::sys;

const TCP_BACKLOG: i32 = 256;
/// Rides out a burst of a few thousand queries. The kernel may grant less.
const UDP_RECEIVE_BUFFER: usize = 2 << 20;

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {}", explain(.address, .cause))]
pub struct ListenError {
    pub address: SocketAddr,
    pub cause: io::Error,
}

fn explain(address: &SocketAddr, cause: &io::Error) -> String {
    let port = address.port();
    match cause.kind() {
        io::ErrorKind::AddrInUse if port == 53 => "port 53 is in use, most likely by \
             systemd-resolved, dnsmasq or another resolver (`ss -lntup sport = :53` names it). \
             Stop that one, or listen elsewhere, as with --listen 127.0.0.1:5335"
            .into(),
        io::ErrorKind::AddrInUse => format!(
            "port {port} is in use (`ss -lntup sport = :{port}` names the program). Stop that \
             one, or choose another port"
        ),
        io::ErrorKind::PermissionDenied => "permission denied, since ports below 1024 need root \
             or CAP_NET_BIND_SERVICE. Grant it with `sudo setcap cap_net_bind_service=ep \
             $(command -v dnsfit)`, or use a high port, as with --listen 127.0.0.1:5335"
            .into(),
        io::ErrorKind::AddrNotAvailable => {
            "this host has no such address; `ip address` lists those that it has".into()
        }
        _ => cause.to_string(),
    }
}

/// Whether the host must have an address already for it to be bound.
#[derive(Clone, Copy)]
enum Presence {
    Required,
    Optional,
}

/// TCP and UDP on one address and port.
pub struct ListenSockets {
    pub address: SocketAddr,
    pub tcp: std::net::TcpListener,
    /// The kernel spreads clients over these.
    pub udp: Vec<Socket>,
}

impl ListenSockets {
    pub fn bind(address: SocketAddr, udp_sockets: usize) -> Result<Self, ListenError> {
        Self::bind_as(address, udp_sockets, Presence::Required)
    }

    /// Queries then arrive as soon as the host has the address.
    pub fn bind_even_if_absent(
        address: SocketAddr,
        udp_sockets: usize,
    ) -> Result<Self, ListenError> {
        Self::bind_as(address, udp_sockets, Presence::Optional)
    }

    fn bind_as(
        address: SocketAddr,
        udp_sockets: usize,
        presence: Presence,
    ) -> Result<Self, ListenError> {
        const TRIES_FOR_ANY_PORT: usize = 16;
        let mut result = Self::try_bind(address, udp_sockets, presence);
        for _ in 0..TRIES_FOR_ANY_PORT {
            // The port that the kernel chose for TCP may be taken for UDP.
            if result.is_ok() || address.port() != 0 {
                break;
            }
            result = Self::try_bind(address, udp_sockets, presence);
        }
        result.map_err(|cause| ListenError { address, cause })
    }

    pub fn bind_all(
        addresses: &[SocketAddr],
        udp_sockets: usize,
    ) -> Result<Vec<Self>, ListenError> {
        addresses.iter().map(|&address| Self::bind(address, udp_sockets)).collect()
    }

    /// For default addresses, of which IPv6's is left out on a host without IPv6.
    pub fn bind_each_family(
        addresses: &[SocketAddr],
        udp_sockets: usize,
    ) -> Result<Vec<Self>, ListenError> {
        let is_missing =
            |error: &ListenError| error.address.is_ipv6() && sys::is_family_missing(&error.cause);
        let bound = addresses.iter().map(|&address| Self::bind(address, udp_sockets));
        bound.filter(|result| !result.as_ref().is_err_and(is_missing)).collect()
    }

    /// TCP goes first, because its port cannot be shared: a second instance is refused here,
    /// where SO_REUSEPORT would let it take part of the UDP traffic. It listens last, since
    /// whoever waits for a start takes a connection as the sign that UDP is there too.
    fn try_bind(address: SocketAddr, udp_sockets: usize, presence: Presence) -> io::Result<Self> {
        let tcp = bind_tcp(address, presence)?;
        let address = tcp.local_addr()?.as_socket().unwrap_or(address);
        let bind_udp = |_| {
            let socket = open(address, Type::DGRAM, presence)?;
            socket.set_reuse_port(udp_sockets > 1)?;
            socket.set_recv_buffer_size(UDP_RECEIVE_BUFFER)?;
            if address.ip().is_unspecified() {
                sys::report_destination(&socket, address)?;
            }
            socket.bind(&address.into()).map(|()| socket)
        };
        let udp = (0..udp_sockets).map(bind_udp).collect::<io::Result<_>>()?;
        tcp.listen(TCP_BACKLOG)?;
        Ok(Self { address, tcp: tcp.into(), udp })
    }
}

fn bind_tcp(address: SocketAddr, presence: Presence) -> io::Result<Socket> {
    let socket = open(address, Type::STREAM, presence)?;
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(true)?;
    socket.bind(&address.into()).map(|()| socket)
}

/// The address need not be up yet.
pub fn tcp_listener(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = bind_tcp(address, Presence::Optional)?;
    socket.listen(TCP_BACKLOG)?;
    Ok(socket.into())
}

fn open(address: SocketAddr, kind: Type, presence: Presence) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    if address.is_ipv6() {
        // So that `0.0.0.0` and `::` can be named side by side.
        socket.set_only_v6(true)?;
    }
    match (presence, address) {
        (Presence::Required, _) => {}
        (Presence::Optional, SocketAddr::V4(_)) => socket.set_freebind_v4(true)?,
        (Presence::Optional, SocketAddr::V6(_)) => socket.set_freebind_v6(true)?,
    }
    Ok(socket)
}

/// Serves each client in a task of its own. Beyond `limit` of them, the oldest is dropped.
pub async fn serve_clients<F: Future<Output: Send> + Send + 'static>(
    listener: tokio::net::TcpListener,
    limit: usize,
    serve: impl Fn(tokio::net::TcpStream, SocketAddr) -> F,
) {
    serve_admitted(listener, limit, |_| true, serve).await;
}

/// As [`serve_clients`], but others are closed on at once, and take nobody's place.
pub async fn serve_admitted<F: Future<Output: Send> + Send + 'static>(
    listener: tokio::net::TcpListener,
    limit: usize,
    admits: impl Fn(SocketAddr) -> bool,
    serve: impl Fn(tokio::net::TcpStream, SocketAddr) -> F,
) {
    let mut clients = std::collections::VecDeque::<tokio::task::JoinHandle<_>>::new();
    loop {
        let (stream, peer) = accept(&listener).await;
        if !admits(peer) {
            continue;
        }
        clients.retain(|client| !client.is_finished());
        if clients.len() >= limit
            && let Some(oldest) = clients.pop_front()
        {
            oldest.abort();
        }
        clients.push_back(tokio::spawn(serve(stream, peer)));
    }
}

/// Accepts the next client. When descriptors run out it pauses, where a retry would spin.
pub async fn accept(listener: &tokio::net::TcpListener) -> (tokio::net::TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(client) => return client,
            Err(_) => tokio::time::sleep(std::time::Duration::from_millis(50)).await,
        }
    }
}
