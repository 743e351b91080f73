//! Sends one request, and again while it has no reply.

use std::{
    io,
    net::SocketAddr,
    time::{Duration, SystemTime},
};

use tokio::time::{Instant, sleep_until, timeout};

use crate::{
    explain::evidence::{Ending, Form, Reply, Request},
    net::{
        self,
        pool::{ConnectionChoice, Pool},
        sys,
        udp::QuerySocket,
    },
    wire::{HEADER_LEN, ReceivedReply, ReplyRejection, Sections, SentQuery, TcpFailure},
};

/// What has come of a request.
pub struct Delivery {
    pub ending: Ending,
    pub round_trip: Duration,
    pub lost: u32,
}

impl From<Ending> for Delivery {
    fn from(ending: Ending) -> Self {
        Self { ending, round_trip: Duration::ZERO, lost: 0 }
    }
}

/// When a query is sent again, and when it is given up.
pub struct Patience {
    pub interval: Duration,
    pub copies: u32,
    pub total: Duration,
}

enum Socket {
    Real(QuerySocket),
    #[cfg(test)]
    Simulated(net::simulated::SimulatedSocket),
}

impl Socket {
    fn open(server: SocketAddr) -> io::Result<Self> {
        #[cfg(test)]
        if let Some(socket) = net::simulated::SimulatedSocket::open(server) {
            return socket.map(Self::Simulated);
        }
        QuerySocket::open(server).map(Self::Real)
    }

    fn send(&mut self, query: &[u8]) -> io::Result<()> {
        match self {
            Self::Real(udp) => match udp.socket().send(query) {
                Err(error) if !sys::is_queue_full(&error) => Err(error),
                _ => Ok(()),
            },
            #[cfg(test)]
            Self::Simulated(socket) => {
                socket.send(query);
                Ok(())
            }
        }
    }

    async fn receive(&mut self) -> io::Result<Vec<u8>> {
        match self {
            Self::Real(udp) => udp.receive(|datagram| datagram.bytes.to_vec()).await,
            #[cfg(test)]
            Self::Simulated(socket) => Ok(socket.receive().await),
        }
    }
}

/// `None` if it is no reply to this query.
fn read(request: &Request, sent: &SentQuery, bytes: &[u8]) -> Option<Ending> {
    let reply = match sent.accept(bytes, SystemTime::UNIX_EPOCH) {
        Ok(ReceivedReply::Whole(message)) => Reply::read(&request.question, &sent.bytes, &message),
        Ok(ReceivedReply::CutWithTc(header)) => Reply {
            sections: Sections { flags: header.flags, ..Sections::default() },
            size: bytes.len() as u16,
            keeps_case: true,
            ..Reply::default()
        },
        Err(ReplyRejection::Unrelated) => return None,
        Err(_) => return Some(Ending::Damaged),
    };
    Some(Ending::Reply(Box::new(reply)))
}

/// Each copy has an ID of its own, so a reply shows how many were lost before.
fn encode(request: &Request, id: u16) -> SentQuery {
    let mut sent = request.to_query().encode(id, None, SystemTime::UNIX_EPOCH);
    if request.form == Form::MixedCase {
        // No label is long enough for its length to be a letter.
        let name = &mut sent.bytes[HEADER_LEN..][..request.question.name.wire().len()];
        let letters = name.iter_mut().filter(|byte| byte.is_ascii_alphabetic());
        letters.step_by(2).for_each(|letter| letter.make_ascii_uppercase());
    }
    sent
}

async fn repeat(request: &Request, patience: impl Fn() -> Patience) -> io::Result<Delivery> {
    let (mut socket, start) = (Socket::open(request.server)?, Instant::now());
    let (mut copies, first_id) = (Vec::<(SentQuery, Instant)>::new(), rand::random::<u16>());
    loop {
        let Patience { interval, copies: most, total } = patience();
        let next_copy = copies.last().map_or(start, |(_, at)| *at + interval);
        let has_more = copies.len() < most as usize && next_copy < start + total;
        tokio::select! {
            biased;
            bytes = socket.receive() => {
                let bytes = bytes?;
                let delivery = (0..).zip(&copies).find_map(|(lost, (sent, at))| {
                    Some(Delivery { ending: read(request, sent, &bytes)?, round_trip: at.elapsed(), lost })
                });
                match delivery {
                    Some(delivery) => return Ok(delivery),
                    None if start.elapsed() > total => return Ok(Ending::Silence.into()),
                    None => {}
                }
            }
            () = sleep_until(next_copy), if has_more => {
                let sent = encode(request, first_id.wrapping_add(copies.len() as u16));
                socket.send(&sent.bytes)?;
                copies.push((sent, Instant::now()));
            }
            () = sleep_until(start + total) => if patience().total <= total {
                return Ok(Ending::Silence.into());
            }
        }
    }
}

/// `patience` is asked anew at each turn, since the link may show itself slow or lossy meanwhile.
pub async fn over_udp(request: &Request, patience: impl Fn() -> Patience) -> Delivery {
    repeat(request, patience).await.unwrap_or_else(|error| {
        if net::is_local_shortage(&error) { Ending::Open } else { Ending::Unreachable }.into()
    })
}

pub async fn over_tcp(request: &Request, pool: &Pool, wait: Duration) -> Delivery {
    let (start, mut query) = (Instant::now(), request.to_query());
    if pool.destination.tls.is_some() {
        query.pad_to_block(None);
    }
    let ask = async |choice| {
        let mut pending = pool.send(choice, |id| query.encode(id, None, SystemTime::UNIX_EPOCH));
        let bytes = pending.reply().await?;
        Ok(read(request, &pending.sent, &bytes).unwrap_or(Ending::Damaged))
    };
    // Some servers close a connection after one query.
    let asking = async {
        match ask(ConnectionChoice::Shared).await {
            Err(TcpFailure::Closed) => ask(ConnectionChoice::Fresh).await,
            result => result,
        }
    };
    let ending = match timeout(wait, asking).await {
        Ok(result) => result.unwrap_or_else(Ending::Connection),
        Err(_) => Ending::Silence,
    };
    Delivery { ending, round_trip: start.elapsed(), lost: 0 }
}
