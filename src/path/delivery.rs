//! Answers that are not delivered as they should be, or not by the server that was asked.

use super::Transport;
use crate::wire::{Question, Rcode};

/// What is wrong with large answers, apart from their loss over UDP.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DeliveryFaults {
    pub tcp_stall: Option<TcpStall>,
    pub tcp_fault: Option<TcpFault>,
    pub partial: Option<PartialAnswer>,
}

/// A TCP answer that comes only in small segments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TcpStall {
    /// The segment size that works.
    pub segment: u16,
    /// The IP packet that such a segment makes.
    pub passing_packet: u16,
}

/// How TCP fails to bring an answer that UDP truncates.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TcpFault {
    Truncated { question: Question, records: u16 },
    Error(Question, Rcode),
    Lost(Question),
}

/// An answer that has fewer records on one transport than on the other, without TC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PartialAnswer {
    pub question: Question,
    pub transport: Transport,
    pub records: u16,
    pub whole: u16,
}

/// An answer that is lost on its way to the server, and not on the way from it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LossBehindServer {
    /// `None` for a made-up name.
    pub question: Option<Question>,
    pub size: u16,
    /// The largest smaller reply that was seen.
    pub arrives: Option<u16>,
    pub shown_by: BehindServerEvidence,
}

/// What shows that a loss is behind the server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BehindServerEvidence {
    /// Another reply from it arrives, with this size.
    LikeReplyArrives(u16),
    /// After the loss, it withholds even the truncated reply to that question.
    QuestionHeld,
    /// It says SERVFAIL over UDP, unless the reply is to be small.
    ServerFails,
}

/// What a reply shows of the server that sent it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub recurses: bool,
    pub is_authoritative: bool,
    pub refuses: bool,
    pub nsid: Option<Vec<u8>>,
}

/// The signs that UDP is answered by another machine than the one that was asked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Interception {
    /// UDP's and TCP's, where they differ.
    pub identities: Option<[Identity; 2]>,
    /// The hops within which UDP is answered, and TCP is not.
    pub nearer_than_tcp: Option<u8>,
    /// The hops within which UDP is answered, while datagrams to other ports go on.
    pub nearer_than_host: Option<u8>,
}
