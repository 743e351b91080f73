//! One trial: AAAA queries at a constant rate, each of which must be answered in time.

use std::{
    collections::VecDeque,
    io,
    net::{Ipv4Addr, SocketAddr},
    ops::Range,
    thread::sleep,
    time::{Duration, Instant, SystemTime},
};

use socket2::{Domain, Socket, Type};

use crate::{
    net::sys::{self, ReceiveBatch},
    responder::{BenchZone, Percent},
    wire::{Message, Name, Query, Question, RecordType, Section},
};

/// 11.0.0.0 to 99.255.255.255: all global, so the well-known prefix applies to them too.
const ADDRESSES: Range<u32> = 11 << 24..100 << 24;
/// A tester this far behind its schedule is no longer sending at the stated rate.
const MAX_LAG: Duration = Duration::from_millis(100);
const PAUSE: Duration = Duration::from_micros(250);
const RECEIVE_BUFFER: usize = 4 << 20;

/// Hands out names that have not been used, in this run or (most likely) the one before.
pub struct Names(u32);

impl Names {
    pub fn new(seed: u32) -> Self {
        Self(seed % ADDRESSES.len() as u32)
    }

    fn next(&mut self, zone: &Name) -> Question {
        self.0 = (self.0 + 1) % ADDRESSES.len() as u32;
        Question::new(
            BenchZone::name_for(Ipv4Addr::from(ADDRESSES.start + self.0), zone),
            RecordType::AAAA,
        )
    }
}

/// How one trial at one rate went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrialOutcome {
    Passed,
    Failed,
    TesterFellBehind,
}

/// The queries that a trial sends, and where to.
#[derive(Clone, Copy)]
pub struct Load<'a> {
    pub server: SocketAddr,
    pub zone: &'a Name,
    pub duration: Duration,
    pub timeout: Duration,
    pub cached_share: Percent,
    pub acceptance: Percent,
}

/// The queries that may still be answered. Query n goes out on socket n mod k, with ID n div k.
struct Window {
    sockets: Vec<Socket>,
    inbox: Box<ReceiveBatch>,
    /// The number of the first query in `open`.
    first: u64,
    open: VecDeque<Option<(Question, Instant)>>,
    missed: u64,
}

impl Window {
    fn new(server: SocketAddr, most_open: u64) -> io::Result<Self> {
        let connect = |_| {
            let socket = Socket::new(Domain::for_address(server), Type::DGRAM.nonblocking(), None)?;
            socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
            socket.connect(&server.into()).map(|()| socket)
        };
        let sockets =
            (0..most_open.div_ceil(1 << 15).max(4)).map(connect).collect::<io::Result<_>>()?;
        Ok(Self { sockets, inbox: ReceiveBatch::new(), first: 0, open: VecDeque::new(), missed: 0 })
    }

    fn sent(&self) -> u64 {
        self.first + self.open.len() as u64
    }

    /// A query that cannot be sent is a query that is not answered.
    fn send(&mut self, question: Question, deadline: Instant) {
        let (number, lanes) = (self.sent(), self.sockets.len() as u64);
        let query = Query::recursive(question.clone(), None).encode(
            (number / lanes) as u16,
            None,
            SystemTime::UNIX_EPOCH,
        );
        let _ = self.sockets[(number % lanes) as usize].send(&query.bytes);
        self.open.push_back(Some((question, deadline)));
    }

    /// Returns whether anything came.
    fn receive(&mut self) -> bool {
        let (lanes, mut has_received) = (self.sockets.len() as u64, false);
        for (choice, socket) in (0..).zip(&self.sockets) {
            if self.inbox.fill(socket).is_err() {
                continue;
            }
            has_received = true;
            let now = Instant::now();
            for reply in self.inbox.datagrams().filter_map(|(bytes, _)| Message::parse(bytes).ok())
            {
                let (cycle, number) = (lanes << 16, u64::from(reply.header.id) * lanes + choice);
                let slot =
                    self.open.get_mut(((number + cycle - self.first % cycle) % cycle) as usize);
                let has_aaaa = || {
                    reply.records().any(|(section, r)| {
                        section == Section::Answer && r.kind == RecordType::AAAA
                    })
                };
                slot.map(|slot| {
                    slot.take_if(|(asked, deadline)| {
                        now <= *deadline && reply.question().as_ref() == Some(asked) && has_aaaa()
                    })
                });
            }
        }
        let now = Instant::now();
        while let Some(slot) =
            self.open.pop_front_if(|slot| slot.as_ref().is_none_or(|(_, deadline)| *deadline < now))
        {
            self.first += 1;
            self.missed += u64::from(slot.is_some());
        }
        has_received
    }

    fn settle(&mut self) {
        while !self.open.is_empty() {
            if !self.receive() {
                sleep(PAUSE);
            }
        }
    }
}

impl Load<'_> {
    fn is_answered(&self, question: Question) -> io::Result<bool> {
        let mut window = Window::new(self.server, 1)?;
        window.send(question, Instant::now() + self.timeout.max(Duration::from_secs(1)));
        window.settle();
        Ok(window.missed == 0)
    }

    /// Whether the server is set up for the test.
    pub fn is_served(&self, names: &mut Names) -> io::Result<bool> {
        Ok(self.is_answered(names.next(self.zone))? || self.is_answered(names.next(self.zone))?)
    }

    pub fn run(&self, rate: u32, names: &mut Names) -> io::Result<TrialOutcome> {
        let cached = names.next(self.zone);
        self.is_answered(cached.clone())?;
        let count = |span: Duration| (f64::from(rate) * span.as_secs_f64()).ceil() as u64;
        let total = count(self.duration);
        let tolerated = (total as f64 * (1.0 - self.acceptance.fraction())) as u64;
        let mut window = Window::new(self.server, count(self.timeout + MAX_LAG))?;
        let (start, mut has_kept_up) = (Instant::now(), true);
        while window.sent() < total && window.missed <= tolerated && has_kept_up {
            let now = Instant::now();
            let due = count(now - start).min(total);
            has_kept_up = due.saturating_sub(window.sent()) <= count(MAX_LAG);
            for number in (window.sent()..due).take(sys::ReceiveBatch::CAPACITY) {
                let question = if self.cached_share.picks(number) {
                    cached.clone()
                } else {
                    names.next(self.zone)
                };
                window.send(question, now + self.timeout);
            }
            if !window.receive() && window.sent() >= due {
                sleep(PAUSE);
            }
        }
        // This also lets an overloaded server empty its queues before the next trial.
        window.settle();
        Ok(match (has_kept_up, window.missed <= tolerated) {
            (_, false) => TrialOutcome::Failed,
            (false, true) => TrialOutcome::TesterFellBehind,
            (true, true) => TrialOutcome::Passed,
        })
    }
}
