//! A client that asks once with EDNS 4096, and again over TCP if the answer is truncated.

use std::{
    io::{self, Read, Write},
    net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket},
    time::Duration,
};

use hickory_proto::{
    op::{Message, ResponseCode},
    rr::RData,
};

const TIMEOUT: Duration = Duration::from_secs(5);

/// The sorted addresses of `name`. An error is SERVFAIL or no reply.
pub fn look_up(server: SocketAddr, name: &str) -> io::Result<Vec<Ipv4Addr>> {
    ask(server, name, 0).map(|message| addresses_in(&message))
}

/// Sets AD, without which PowerDNS does not validate. Returns the reply's AD bit too.
pub fn look_up_validated(server: SocketAddr, name: &str) -> io::Result<(Vec<Ipv4Addr>, bool)> {
    const AD: u8 = 0x20;
    ask(server, name, AD).map(|message| (addresses_in(&message), message.authentic_data))
}

fn ask(server: SocketAddr, name: &str, flags: u8) -> io::Result<Message> {
    let labels =
        name.split('.').flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat());
    let header = [&rand::random::<[u8; 2]>()[..], &[1, flags, 0, 1, 0, 0, 0, 0, 0, 1]].concat();
    let query =
        [header, labels.collect(), vec![0, 0, 1, 0, 1], vec![0, 0, 41, 16, 0, 0, 0, 0, 0, 0, 0]]
            .concat();

    let (socket, mut reply) = (UdpSocket::bind("127.0.0.1:0")?, vec![0; 8192]);
    socket.set_read_timeout(Some(TIMEOUT))?;
    socket.send_to(&query, server)?;
    let mut len = 0;
    while len == 0 || reply[..2] != query[..2] {
        len = socket.recv(&mut reply)?;
    }
    if reply[2] & 2 != 0 {
        let mut stream = TcpStream::connect(server)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.write_all(&[&(query.len() as u16).to_be_bytes(), query.as_slice()].concat())?;
        stream.read_exact(&mut reply[..2])?;
        len = u16::from_be_bytes([reply[0], reply[1]]).into();
        stream.read_exact(&mut reply[..len])?;
    }
    let message = Message::from_vec(&reply[..len]).expect("a reply should be valid");
    if message.response_code == ResponseCode::ServFail {
        return Err(io::Error::other("SERVFAIL"));
    }
    Ok(message)
}

fn addresses_in(message: &Message) -> Vec<Ipv4Addr> {
    let address =
        |data: &RData| if let RData::A(address) = data { address.0 } else { Ipv4Addr::UNSPECIFIED };
    let mut addresses: Vec<_> =
        message.answers.iter().map(|record| address(&record.data)).collect();
    addresses.sort_unstable();
    addresses
}

/// What `testN` has.
pub fn addresses_of(n: usize) -> Vec<Ipv4Addr> {
    (0..=n).map(|host| Ipv4Addr::new(198, 18, n as u8, host as u8)).collect()
}
