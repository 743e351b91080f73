//! A DNS client that tries once.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
    time::Duration,
};

use hickory_proto::{
    op::Message,
    rr::rdata::opt::{EdnsCode, EdnsOption},
};

pub const A: u16 = 1;
pub const NS: u16 = 2;
pub const CNAME: u16 = 5;
pub const SOA: u16 = 6;
pub const PTR: u16 = 12;
pub const AAAA: u16 = 28;
pub const DNAME: u16 = 39;
pub const FORMERR: u16 = 1;
pub const SERVFAIL: u16 = 2;
pub const NXDOMAIN: u16 = 3;
pub const REFUSED: u16 = 5;
pub const AA: u16 = 0x400;
pub const TC: u16 = 0x200;
pub const AD: u16 = 0x20;
pub const CD: u16 = 0x10;
pub const WAIT: Duration = Duration::from_secs(10);

pub fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

pub fn wire_name(name: &str) -> Vec<u8> {
    let labels = name.split('.').filter(|label| !label.is_empty());
    labels.flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat()).chain([0]).collect()
}

#[derive(Clone)]
pub struct Ask {
    pub name: String,
    pub kind: u16,
    pub id: u16,
    pub flags: u16,
    pub edns_size: Option<u16>,
    pub dnssec_ok: bool,
}

pub fn ask(name: &str) -> Ask {
    Ask {
        name: name.into(),
        kind: A,
        id: 77,
        flags: 0x100,
        edns_size: Some(4096),
        dnssec_ok: false,
    }
}

impl Ask {
    pub fn bytes(&self) -> Vec<u8> {
        let header = words(&[self.id, self.flags, 1, 0, 0, self.edns_size.is_some().into()]);
        let opt = self.edns_size.map(|size| {
            [vec![0], words(&[41, size, 0, u16::from(self.dnssec_ok) << 15, 0])].concat()
        });
        [header, wire_name(&self.name), words(&[self.kind, 1]), opt.unwrap_or_default()].concat()
    }

    pub fn at(&self, server: SocketAddr) -> Got {
        let socket = udp_client(server);
        socket.send(&self.bytes()).unwrap();
        receive(&socket)
    }
}

pub fn udp_client(server: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(server).unwrap();
    socket.set_read_timeout(Some(WAIT)).unwrap();
    socket
}

pub fn receive(socket: &UdpSocket) -> Got {
    let mut buffer = vec![0; 65_535];
    let len = socket.recv(&mut buffer).expect("a reply should come");
    Got::new(buffer[..len].to_vec())
}

pub fn tcp_client(server: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(WAIT)).unwrap();
    stream
}

pub fn framed(message: &[u8]) -> Vec<u8> {
    [words(&[message.len() as u16]), message.to_vec()].concat()
}

pub fn send_framed(mut stream: &TcpStream, message: &[u8]) {
    let _ = stream.write_all(&framed(message));
}

pub fn read_framed(mut stream: &TcpStream) -> Option<Vec<u8>> {
    let mut len = [0; 2];
    stream.read_exact(&mut len).ok()?;
    let mut message = vec![0; u16::from_be_bytes(len).into()];
    stream.read_exact(&mut message).ok().map(|()| message)
}

#[derive(Debug)]
pub struct Got {
    pub bytes: Vec<u8>,
    pub message: Message,
}

impl Got {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { message: Message::from_vec(&bytes).expect("the reply should be valid"), bytes }
    }

    pub fn id(&self) -> u16 {
        self.message.id
    }

    pub fn rcode(&self) -> u16 {
        self.message.response_code.into()
    }

    pub fn has(&self, flag: u16) -> bool {
        u16::from_be_bytes([self.bytes[2], self.bytes[3]]) & flag != 0
    }

    /// The data of each answer record, as text.
    pub fn data(&self) -> Vec<String> {
        self.message.answers.iter().map(|record| record.data.to_string()).collect()
    }

    pub fn ttl(&self) -> u32 {
        self.message.answers.iter().chain(&self.message.authorities).next().unwrap().ttl
    }

    /// The code and text of its extended error.
    pub fn note(&self) -> Option<(u16, String)> {
        match self.message.edns.as_ref()?.option(EdnsCode::from(15))? {
            EdnsOption::Unknown(_, data) => Some((
                u16::from_be_bytes([data[0], data[1]]),
                String::from_utf8(data[2..].to_vec()).unwrap(),
            )),
            other => panic!("{other:?}"),
        }
    }
}
