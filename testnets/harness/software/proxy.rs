//! A proxy in front of a real server, which spoils its replies as some home routers do.

use std::{
    fs::File,
    io::{self, Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
    sync::mpsc,
    thread,
};

use nix::sched::{CloneFlags, setns};

use crate::harness::{V4, network::Addresses};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

pub struct Proxied<'a> {
    pub transport: Transport,
    pub query: &'a [u8],
    /// The real server's, on the same transport.
    pub reply: Vec<u8>,
}

/// `None` sends nothing, and closes a connection.
pub type Spoil = fn(Proxied<'_>) -> Option<Vec<u8>>;

/// Runs on the server's host for the rest of the test. Returns its address.
pub fn start(spoil: Spoil) -> String {
    let addresses = Addresses::of_host(55);
    addresses.add_to_server();
    let (ready, is_ready) = mpsc::channel();
    thread::spawn(move || {
        // Threads that this one starts inherit its namespace.
        setns(File::open("/run/netns/server").unwrap(), CloneFlags::CLONE_NEWNET).unwrap();
        let address = (addresses.v4(), 53);
        let (udp, tcp) = (UdpSocket::bind(&address).unwrap(), TcpListener::bind(&address).unwrap());
        ready.send(()).unwrap();
        thread::spawn(move || serve_udp(&udp, spoil));
        for client in tcp.incoming().flatten() {
            thread::spawn(move || serve_tcp(client, spoil));
        }
    });
    is_ready.recv().unwrap();
    addresses.v4()
}

fn serve_udp(socket: &UdpSocket, spoil: Spoil) -> io::Result<()> {
    let upstream = UdpSocket::bind("0.0.0.0:0")?;
    upstream.connect((V4, 53))?;
    let (mut query, mut reply) = (vec![0; 1 << 16], vec![0; 1 << 16]);
    loop {
        let (len, client) = socket.recv_from(&mut query)?;
        upstream.send(&query[..len])?;
        let reply_len = upstream.recv(&mut reply)?;
        let (query, reply) = (&query[..len], reply[..reply_len].to_vec());
        if let Some(reply) = spoil(Proxied { transport: Transport::Udp, query, reply }) {
            socket.send_to(&reply, client)?;
        }
    }
}

fn serve_tcp(mut client: TcpStream, spoil: Spoil) -> io::Result<()> {
    let mut upstream = TcpStream::connect((V4, 53))?;
    loop {
        let query = read_framed(&mut client)?;
        write_framed(&mut upstream, &query)?;
        let reply = read_framed(&mut upstream)?;
        match spoil(Proxied { transport: Transport::Tcp, query: &query, reply }) {
            Some(reply) => write_framed(&mut client, &reply)?,
            None => return Ok(()),
        }
    }
}

fn read_framed(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut len = [0; 2];
    stream.read_exact(&mut len)?;
    let mut message = vec![0; u16::from_be_bytes(len).into()];
    stream.read_exact(&mut message).map(|()| message)
}

fn write_framed(stream: &mut TcpStream, message: &[u8]) -> io::Result<()> {
    stream.write_all(&[&(message.len() as u16).to_be_bytes(), message].concat())
}
