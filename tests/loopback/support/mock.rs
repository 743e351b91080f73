//! A server that does whatever a test's script says.

use std::{
    io::Write,
    net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket},
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use super::client::*;

/// A query, as the mock saw it.
#[derive(Clone, Debug)]
pub struct Seen {
    pub bytes: Vec<u8>,
    pub name: String,
    pub kind: u16,
    pub edns_size: Option<u16>,
    pub dnssec_ok: bool,
    pub options: Vec<(u16, Vec<u8>)>,
    pub is_tcp: bool,
    pub port: u16,
    question_end: usize,
}

impl Seen {
    fn new(bytes: &[u8], is_tcp: bool, port: u16) -> Self {
        let word =
            |at: usize| bytes.get(at..at + 2).map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
        let (mut at, mut labels) = (12, Vec::new());
        while bytes[at] != 0 {
            labels.push(String::from_utf8_lossy(&bytes[at + 1..=at + usize::from(bytes[at])]));
            at += 1 + usize::from(bytes[at]);
        }
        let question_end = at + 5;
        let has_opt = word(question_end + 1) == Some(41);
        let (mut options, mut next) = (Vec::new(), question_end + 11);
        while has_opt && next < question_end + 11 + usize::from(word(question_end + 9).unwrap()) {
            let end = next + 4 + usize::from(word(next + 2).unwrap());
            options.push((word(next).unwrap(), bytes[next + 4..end].to_vec()));
            next = end;
        }
        Self {
            bytes: bytes.to_vec(),
            name: labels.join("."),
            kind: word(at + 1).unwrap(),
            edns_size: word(question_end + 3).filter(|_| has_opt),
            dnssec_ok: has_opt && bytes[question_end + 7] & 0x80 != 0,
            options,
            is_tcp,
            port,
            question_end,
        }
    }

    pub fn has(&self, flag: u16) -> bool {
        u16::from_be_bytes([self.bytes[2], self.bytes[3]]) & flag != 0
    }

    pub fn cookie(&self) -> Option<&[u8]> {
        self.options.iter().find(|(code, _)| *code == 10).map(|(_, data)| data.as_slice())
    }

    /// A reply with no records.
    pub fn reply(&self, flags: u16) -> Reply {
        let head = self.bytes[..self.question_end].to_vec();
        Reply {
            head,
            flags: 0x8180 | flags,
            sections: Default::default(),
            options: self.edns_size.map(|_| Vec::new()),
        }
    }

    /// `n7.test` has seven addresses, and any other name one. Other types have no data.
    pub fn whole_answer(&self) -> Reply {
        if self.kind != A {
            return self.reply(0).with_soa(60);
        }
        let count = self
            .name
            .strip_prefix('n')
            .and_then(|rest| rest.split('.').next()?.parse().ok())
            .unwrap_or(1u16);
        (0..count).fold(self.reply(0), |reply, host| {
            reply.with(0, "", A, 300, &[vec![198, 18], words(&[host])].concat())
        })
    }

    /// What a good server says: the whole answer, or TC if that does not fit.
    pub fn answer(&self) -> Reply {
        let whole = self.whole_answer();
        let fits = self.is_tcp || whole.bytes().len() <= self.edns_size.unwrap_or(512).into();
        if fits { whole } else { self.reply(TC) }
    }
}

#[derive(Clone)]
pub struct Reply {
    head: Vec<u8>,
    flags: u16,
    sections: [Vec<Vec<u8>>; 3],
    /// `None` for no OPT record.
    pub options: Option<Vec<u8>>,
}

impl Reply {
    /// Sections count from 0. An empty owner is the question's name.
    pub fn with(mut self, section: usize, owner: &str, kind: u16, ttl: u32, data: &[u8]) -> Self {
        let owner = if owner.is_empty() { words(&[0xc00c]) } else { wire_name(owner) };
        self.sections[section]
            .push([owner, words(&[kind, 1]), ttl.to_be_bytes().into(), framed(data)].concat());
        self
    }

    pub fn with_soa(self, ttl: u32) -> Self {
        self.with(1, ".", SOA, ttl, &[vec![0, 0], [ttl.to_be_bytes(); 5].concat()].concat())
    }

    pub fn with_option(mut self, code: u16, data: &[u8]) -> Self {
        self.options
            .iter_mut()
            .for_each(|options| options.extend([words(&[code]), framed(data)].concat()));
        self
    }

    pub fn without_edns(self) -> Self {
        Self { options: None, ..self }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let [answers, authorities, additionals] =
            self.sections.each_ref().map(|records| records.len() as u16);
        let counts = words(&[
            self.flags,
            1,
            answers,
            authorities,
            additionals + u16::from(self.options.is_some()),
        ]);
        let opt = self
            .options
            .as_ref()
            .map(|options| [vec![0], words(&[41, 4096, 0, 0]), framed(options)].concat());
        [
            &self.head[..2],
            &counts,
            &self.head[12..],
            &self.sections.concat().concat(),
            &opt.unwrap_or_default(),
        ]
        .concat()
    }

    pub fn send(&self) -> Vec<Act> {
        vec![Act::Send(self.bytes())]
    }

    pub fn send_after(&self, millis: u64) -> Vec<Act> {
        vec![Act::Pause(millis), Act::Send(self.bytes())]
    }
}

pub enum Act {
    Send(Vec<u8>),
    /// Other queries are served meanwhile.
    Pause(u64),
    /// Over TCP, bytes without their length.
    Write(Vec<u8>),
    Close,
}

pub const SILENCE: Vec<Act> = Vec::new();

/// A script that gives every name the address with this octet four times.
pub fn with_ttl(ttl: u32, octet: u8) -> impl FnMut(&Seen) -> Vec<Act> {
    move |query| query.reply(0).with(0, "", A, ttl, &[octet; 4]).send()
}

type Script = Box<dyn FnMut(&Seen) -> Vec<Act> + Send>;

#[derive(Clone)]
pub struct Mock {
    pub address: SocketAddr,
    shared: Arc<Mutex<(Script, Vec<Seen>)>>,
}

impl Mock {
    pub fn good() -> Self {
        Self::start(|query| query.answer().send())
    }

    pub fn start(script: impl FnMut(&Seen) -> Vec<Act> + Send + 'static) -> Self {
        let bind = || {
            let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
            Some((UdpSocket::bind(tcp.local_addr().unwrap()).ok()?, tcp))
        };
        let (udp, tcp) = std::iter::repeat_with(bind).flatten().next().unwrap();
        let mock = Self {
            address: udp.local_addr().unwrap(),
            shared: Arc::new(Mutex::new((Box::new(script), Vec::new()))),
        };
        let (for_udp, for_tcp) = (mock.clone(), mock.clone());
        thread::spawn(move || for_udp.serve_udp(&Arc::new(udp)));
        thread::spawn(move || {
            for stream in tcp.incoming().flatten() {
                let mock = for_tcp.clone();
                thread::spawn(move || mock.serve_tcp(&Arc::new(stream)));
            }
        });
        mock
    }

    pub fn set(&self, script: impl FnMut(&Seen) -> Vec<Act> + Send + 'static) {
        self.shared.lock().unwrap().0 = Box::new(script);
    }

    /// The queries so far whose names end in `suffix`.
    pub fn seen(&self, suffix: &str) -> Vec<Seen> {
        self.shared
            .lock()
            .unwrap()
            .1
            .iter()
            .filter(|seen| seen.name.ends_with(suffix))
            .cloned()
            .collect()
    }

    fn perform(&self, seen: Seen, carry_out: impl Fn(Act) + Send + 'static) {
        let (script, log) = &mut *self.shared.lock().unwrap();
        let acts = script(log.push_mut(seen));
        if !acts.iter().any(|act| matches!(act, Act::Pause(_))) {
            return acts.into_iter().for_each(carry_out);
        }
        thread::spawn(move || {
            for act in acts {
                match act {
                    Act::Pause(millis) => thread::sleep(Duration::from_millis(millis)),
                    act => carry_out(act),
                }
            }
        });
    }

    fn serve_udp(&self, socket: &Arc<UdpSocket>) {
        let mut buffer = vec![0; 65_535];
        while let Ok((len, peer)) = socket.recv_from(&mut buffer) {
            let socket = socket.clone();
            self.perform(Seen::new(&buffer[..len], false, peer.port()), move |act| {
                if let Act::Send(bytes) = act {
                    let _ = socket.send_to(&bytes, peer);
                }
            });
        }
    }

    fn serve_tcp(&self, stream: &Arc<TcpStream>) {
        let port = stream.peer_addr().map_or(0, |peer| peer.port());
        while let Some(query) = read_framed(stream) {
            let stream = stream.clone();
            self.perform(Seen::new(&query, true, port), move |act| match act {
                Act::Send(bytes) => send_framed(&stream, &bytes),
                Act::Write(bytes) => drop((&*stream).write_all(&bytes)),
                _ => drop(stream.shutdown(Shutdown::Both)),
            });
        }
    }
}
