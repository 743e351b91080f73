//! Findings about sizes and fragments in one direction.

use super::FindingContext;
use crate::{
    input::spelling,
    path::{DirectionVerdict, Fragments, LargeQuestion, LimitedBy, UnknownReason},
    probe::judge::{Crafting, Observation, Purpose},
    report::{Finding, codes::Code, types::Way},
    wire::IcmpKind,
};

impl Way {
    fn phrase(self) -> &'static str {
        match self {
            Self::ToServer => "on the way to the server",
            Self::FromServer => "on the way back",
        }
    }

    fn covers(self, seen: &Observation) -> bool {
        match seen.purpose {
            Purpose::QuerySize | Purpose::Fragments => self == Self::ToServer,
            Purpose::ReplySize | Purpose::AnswerSize => self == Self::FromServer,
            Purpose::PathMtu | Purpose::Contact => true,
            _ => false,
        }
    }
}

/// What is known to arrive and to be lost, as a clause.
fn bounds(way: Way, direction: &DirectionVerdict) -> String {
    let messages = if way == Way::ToServer { "queries" } else { "replies" };
    let largest = direction.largest.unwrap_or(0);
    match direction.smallest_lost {
        Some(lost) if lost > largest + 1 && way == Way::FromServer => {
            let example = (direction.lost_answer.as_ref()).map_or(String::new(), |large| {
                format!(", such as the answer to {}", large.question)
            });
            format!(
                "replies of {largest} bytes arrive, and those from {lost} up are lost{example}. No \
                 size between could be drawn, so the limit is in the range {largest} to {}",
                lost - 1
            )
        }
        Some(lost) if lost > largest + 1 => {
            format!("{messages} of {largest} bytes arrive, and those of {lost} do not")
        }
        _ => format!("{messages} above {largest} bytes are lost"),
    }
}

impl FindingContext<'_> {
    fn note(&mut self, way: Way, code: Code, message: String) -> &mut Finding {
        self.add(code, message, |seen| way.covers(seen)).toward(way)
    }

    pub(super) fn direction(&mut self, way: Way, direction: &DirectionVerdict) {
        self.fragments(way, direction);
        self.limit(way, direction);
        if direction.out_of_order == Fragments::Blocked {
            self.note(
                way,
                Code::FragmentsNeedOrder,
                "Fragments arrive only if they travel in order.".into(),
            );
        }
        let is_too_big =
            |seen: &Observation| seen.icmp().is_some_and(|icmp| icmp.kind == IcmpKind::TooBig);
        if way == Way::ToServer && self.evidence.observations.iter().any(is_too_big) {
            let mtu = self.evidence.route_mtu;
            let message =
                format!("The path narrows to an MTU of {mtu}, and ICMP says so, as it should.");
            self.add(Code::NarrowPath, message, is_too_big).toward(way);
        }
    }

    fn fragments(&mut self, way: Way, direction: &DirectionVerdict) {
        let (phrase, bounds) = (way.phrase(), bounds(way, direction));
        match (direction.fragments, direction.limited_by) {
            (Fragments::Pass, _) => {}
            (Fragments::Blocked, _) if direction.differs_by_flow => {
                let message = format!(
                    "Several servers seem to share this address. A large answer is truncated on some \
                     flows, and on the others sent in fragments, which are dropped {phrase}."
                );
                self.note(way, Code::FragmentsBlocked, message).fixed_by(
                    "Have every server behind the address truncate at {size}, or let fragments \
                     through. Until then, keep EDNS sizes at {size}.",
                );
            }
            (Fragments::Blocked, LimitedBy::FragmentFilter)
                if direction.smallest_lost != direction.largest.map(|largest| largest + 1)
                    && way == Way::FromServer
                    && self.verdict.to_server.fragments != Fragments::Blocked =>
            {
                let message = format!(
                    "No fragmented reply arrives: {bounds}. That points to a fragment filter {phrase}, \
                     unless a limit on size lies in that range."
                );
                self.note(way, Code::FragmentsBlocked, message);
            }
            (Fragments::Blocked, LimitedBy::FragmentFilter) => {
                self.note(
                    way,
                    Code::FragmentsBlocked,
                    format!("IP fragments are dropped {phrase}: {bounds}."),
                );
            }
            (Fragments::Blocked, LimitedBy::Unknown) if way == Way::FromServer => {
                let message = format!(
                    "No fragmented reply arrives: {bounds}. A filter on size would look the same; a second \
                     --large, with an answer of 1233 to {} bytes, tells which it is.",
                    direction.whole_limit
                );
                self.note(way, Code::FragmentsBlocked, message);
            }
            (Fragments::Blocked, _) => {
                let message = format!(
                    "IP fragments are dropped {phrase}: a query that arrives whole is lost in pieces."
                );
                self.note(way, Code::FragmentsBlocked, message);
            }
            (Fragments::Unreliable, _) => {
                let message = format!(
                    "Fragmented datagrams are lost {phrase} more often than packet loss explains."
                );
                self.note(way, Code::FragmentsUnreliable, message);
            }
            (Fragments::Unknown, _) => self.unknown_reason(way, direction),
        }
    }

    fn unknown_reason(&mut self, way: Way, direction: &DirectionVerdict) {
        let (reason, fix) = match (direction.unknown_reason, way) {
            // Other findings give these reasons.
            (
                UnknownReason::NotPlanned
                | UnknownReason::NoUdp
                | UnknownReason::Unfinished
                | UnknownReason::ServerTruncates
                | UnknownReason::LostBehindServer,
                _,
            )
            | (UnknownReason::LostBelowMtu, Way::FromServer) => {
                return;
            }
            (UnknownReason::NothingFragments, Way::FromServer)
                if self.verdict.to_server.unknown_reason == direction.unknown_reason =>
            {
                return;
            }
            (UnknownReason::NothingFragments, _) => (
                format!(
                    "nothing fragments on this route, whose MTU is {}",
                    self.evidence.route_mtu
                ),
                None,
            ),
            (UnknownReason::NoEdns, _) => {
                ("the test needs EDNS that this server does not take".into(), None)
            }
            (UnknownReason::NoControl, _) => {
                ("not even a truncated reply to the large question arrives".into(), None)
            }
            (UnknownReason::Damaged, _) => ("the large answer arrives damaged".into(), None),
            (UnknownReason::NoLargeAnswer, _) => (
                format!(
                    "no answer of {} to 4096 bytes was found{}",
                    direction.whole_limit + 1,
                    self.given_answers()
                ),
                None,
            ),
            (UnknownReason::NamesDropped, _) => {
                ("queries for long made-up names get no reply, however small".into(), None)
            }
            (UnknownReason::LostBelowMtu, Way::ToServer) => {
                let reason = match direction.limited_by {
                    LimitedBy::Unknown if direction.largest == Some(direction.whole_limit) => {
                        "the largest whole query is also a common cap of servers"
                    }
                    _ => "no query large enough to fragment is answered",
                };
                let command = format!("sudo dnsfit probe {}", spelling(self.server));
                let fix = format!(
                    "With CAP_NET_RAW a small query is cut into fragments, which settles it: `{command}`."
                );
                (reason.into(), (self.config.crafting == Crafting::Unavailable).then_some(fix))
            }
        };
        let message = format!("Whether fragments pass {} is unknown: {reason}.", way.phrase());
        let finding = self.note(way, Code::FragmentsUnknown, message);
        if let Some(fix) = fix {
            finding.fixed_by(fix);
        }
    }

    /// What became of the questions that the user gave as large.
    fn given_answers(&self) -> String {
        let describe = |large: &LargeQuestion| {
            let asked = self
                .evidence
                .observations
                .iter()
                .filter(|seen| seen.shape.query.question.as_ref() == Some(&large.question));
            match asked.filter_map(Observation::reply).max_by_key(|reply| reply.len) {
                Some(reply) => {
                    format!("; {} gives {} in {} bytes", large.question, reply.rcode, reply.len)
                }
                None => format!("; {} gets no reply", large.question),
            }
        };
        self.config.large.iter().map(describe).collect()
    }

    fn limit(&mut self, way: Way, direction: &DirectionVerdict) {
        let (phrase, bounds) = (way.phrase(), bounds(way, direction));
        match (direction.limited_by, way, direction.smallest_lost) {
            (LimitedBy::PathMtu, _, Some(_)) => {
                let is_exact =
                    direction.largest.map(|largest| largest + 1) == direction.smallest_lost;
                let mtu = direction
                    .largest
                    .filter(|_| is_exact)
                    .map(|largest| largest + self.config.family().overhead());
                let link = mtu
                    .map_or("A narrow link".into(), |mtu| format!("A link with an MTU of {mtu}"));
                let message =
                    format!("{link} drops larger packets {phrase}, and no ICMP says so: {bounds}.");
                self.note(way, Code::BlackHole, message);
            }
            (LimitedBy::SizeLimit, Way::ToServer, _) => {
                let message = format!(
                    "The server, or a middlebox, caps the size of queries: {bounds}. Real queries are far \
                     smaller, so this does no harm."
                );
                self.note(way, Code::QuerySizeLimit, message);
            }
            (LimitedBy::Unknown, Way::ToServer, Some(_)) if direction.is_finished => {
                let message = format!(
                    "Large queries are dropped, and the evidence does not say by what: {bounds}."
                );
                self.note(way, Code::LargeQueriesLost, message);
            }
            (LimitedBy::SizeLimit, Way::FromServer, Some(_))
                if direction.unknown_reason == UnknownReason::Damaged =>
            {
                let message = format!("Large replies arrive cut or damaged, without TC: {bounds}.");
                self.note(way, Code::RepliesDropped, message);
            }
            (LimitedBy::SizeLimit, Way::FromServer, Some(_)) => {
                self.note(
                    way,
                    Code::RepliesDropped,
                    format!("Replies are dropped for their size: {bounds}."),
                );
            }
            (LimitedBy::Unknown, Way::FromServer, Some(lost))
                if direction.fragments == Fragments::Pass =>
            {
                let message = format!(
                    "An answer of {lost} bytes is lost over UDP, though a larger one arrives. The \
                     evidence does not say why."
                );
                self.note(way, Code::RepliesDropped, message);
            }
            (LimitedBy::Unknown, Way::FromServer, Some(_))
                if direction.fragments == Fragments::Unknown =>
            {
                let message = format!(
                    "Large replies are dropped, for their size, as fragments or at a narrow link: {bounds}."
                );
                self.note(way, Code::RepliesDropped, message);
            }
            _ => {}
        }
        if let (Some(large), UnknownReason::NoControl) =
            (&direction.lost_answer, direction.unknown_reason)
        {
            let message = format!(
                "No usable answer to {} comes over UDP, whatever size is advertised: the server does not \
                 truncate it, or it is damaged.",
                large.question
            );
            self.note(way, Code::RepliesDropped, message)
                .fixed_by("Have the server set TC, or have resolvers use TCP.");
        }
        if let Some(truncation) = &direction.truncation {
            let what = match (direction.server_cap(), &truncation.question, truncation.size) {
                (Some(cap), ..) => {
                    format!("UDP replies above {cap} bytes, and all up to that arrive")
                }
                (None, Some(question), Some(size)) => format!("{question} ({size} bytes)"),
                (None, Some(question), None) => question.to_string(),
                (None, None, Some(size)) => format!("UDP replies of {size} bytes"),
                (None, None, None) => "large UDP replies".into(),
            };
            let advertised = (truncation.advertised.filter(|_| direction.server_cap().is_none()))
                .map_or(String::new(), |size| format!(", and advertises {size}"));
            let consequence = match direction.fragments {
                Fragments::Unknown => {
                    " It sent no fragments, so their fate on the way back is unknown."
                }
                _ => "",
            };
            let message = format!("The server truncates {what}{advertised}.{consequence}");
            self.note(way, Code::ServerTruncates, message);
        }
    }
}
