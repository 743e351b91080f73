//! Waits for the reply to one attempt, and says what it amounts to.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant, SystemTime},
};

use tokio::time::timeout_at;

use super::{
    Upstream,
    failure::Failure,
    policy::{Attempt, Event, Objection, cookies::Check},
};
use crate::{
    input::spelling,
    net::{pool::Ticket, udp::Flight},
    path::Reason,
    resolver::stages::cache::store::Subject,
    wire::{
        Draft, Ending, Flags, Malformed, Message, OptionCode, Rcode, Received, Rejection, Sent,
        TsigFailure, cookie::ClientCookie,
    },
};

/// This many datagrams that match no query look like guessing, not like stray packets.
const MISMATCH_BURST: usize = 5;
/// After a reply that fails its cookie or signature, the genuine one gets this long to follow.
const GRACE: Duration = Duration::from_millis(50);

/// An answer fetched without EDNS lacks signatures, and must not outlast the trouble with EDNS.
const UNSIGNED_TTL: u32 = 5;

#[derive(Clone)]
pub enum Heard {
    Answer {
        draft: Draft,
        size: u16,
    },
    Event(Event),
    /// What a reply amounts to that fails its cookie. It stands only once it is confirmed.
    Unconfirmed(Box<Heard>),
    /// Like [`Event::Suspect`], but with a cause to report.
    Unverified(TsigFailure),
    /// The server's word that it has no answer.
    Failure(Failure),
}

#[derive(Clone, Copy)]
pub struct Listener<'a> {
    pub upstream: &'a Upstream,
    pub subject: &'a Subject,
    pub attempt: Attempt,
    /// The one that the query had.
    pub cookie: Option<ClientCookie>,
    pub min_ttl: u32,
}

impl Heard {
    /// Whether two replies say the same, but for TTLs and order.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let gist = |draft: &Draft| {
            let needed = draft.answer.iter().chain(&draft.proof);
            let records: BTreeSet<_> =
                needed.map(|r| (r.owner.clone(), r.kind.0, r.data.clone())).collect();
            (draft.rcode, draft.authentic, records)
        };
        match (self, other) {
            (Self::Answer { draft: one, .. }, Self::Answer { draft: other, .. }) => {
                gist(one) == gist(other)
            }
            (Self::Failure(one), Self::Failure(other)) => one == other,
            (Self::Event(one), Self::Event(other)) => one == other,
            _ => false,
        }
    }
}

impl Listener<'_> {
    /// `has_alternative` says that TCP may still work, so UDP can be given up under attack.
    pub async fn over_udp(self, flight: Flight, sent: Sent, has_alternative: bool) -> Heard {
        let mut suspect: Option<(Heard, Instant)> = None;
        for discarded in 1..usize::MAX {
            let receive = flight.receive(|datagram| self.judge(&sent, datagram.bytes));
            let received = match &suspect {
                Some((_, until)) => timeout_at((*until).into(), receive).await.ok(),
                None => Some(receive.await),
            };
            match received {
                None => break,
                Some(Err(_)) => return Heard::Event(Event::Unreachable),
                Some(Ok(None)) => {}
                Some(Ok(Some(heard @ (Heard::Unconfirmed(_) | Heard::Unverified(_))))) => {
                    suspect.get_or_insert((heard, Instant::now() + self.grace()));
                }
                Some(Ok(Some(heard))) => {
                    // Where forgeries have come, more may be queued.
                    if discarded == 1 {
                        flight.keep_as_spare(self.upstream.address);
                    }
                    return heard;
                }
            }
            if discarded >= MISMATCH_BURST && has_alternative {
                return match suspect {
                    Some((heard @ Heard::Unverified(_), _)) => heard,
                    _ => Heard::Event(Event::Suspect),
                };
            }
        }
        suspect.map_or(Heard::Event(Event::Suspect), |(heard, _)| heard)
    }

    /// Where most such replies are genuine, each lookup would pay the whole wait.
    fn grace(&self) -> Duration {
        let state = self.upstream.state.lock();
        let round_trip = state.memory.round_trip().filter(|_| state.cookies.is_sporadic());
        round_trip.map_or(GRACE, |round_trip| (round_trip + GRACE / 5).min(GRACE))
    }

    pub async fn over_tcp(self, mut ticket: Ticket) -> Heard {
        match ticket.reply().await {
            Ok(bytes) => match self.judge(&ticket.sent, &bytes) {
                Some(Heard::Unverified(failure)) => Heard::Failure(Failure::Tsig(failure)),
                heard => heard.unwrap_or(Heard::Event(Event::Damaged)),
            },
            Err(failure) => Heard::Event(Event::TcpFailed(failure)),
        }
    }

    /// `None` for a message that is no reply to this query.
    fn judge(&self, sent: &Sent, bytes: &[u8]) -> Option<Heard> {
        let heard = match sent.accept(bytes, SystemTime::now()) {
            Ok(Received::Whole(message)) => Some(self.interpret(&message)),
            Ok(Received::CutWithTc(_)) => Some(Heard::Event(Event::Truncated)),
            Err(Rejection::Damaged(Malformed::EchoedOpt))
                if self.attempt.form().edns_size.is_some() =>
            {
                Some(self.with_cookie(None, Heard::Event(Event::Rejected(Objection::WithoutOpt))))
            }
            Err(Rejection::Damaged(_)) => Some(Heard::Event(Event::Damaged)),
            Err(Rejection::Unverified(failure)) => {
                tracing::warn!(
                    "upstream {}: TSIG failed: {failure}",
                    spelling(self.upstream.address)
                );
                Some(Heard::Unverified(failure))
            }
            Err(Rejection::Unrelated) => None,
        };
        if matches!(
            heard,
            None | Some(
                Heard::Unverified(_) | Heard::Unconfirmed(_) | Heard::Event(Event::Damaged)
            )
        ) {
            self.upstream.state.lock().counters.discarded += 1;
        }
        heard
    }

    /// What is left of `heard`, given the cookie `option` of its reply.
    fn with_cookie(&self, option: Option<&[u8]>, heard: Heard) -> Heard {
        let Some(sent) = self.cookie else { return heard };
        let cookies = &mut self.upstream.state.lock().cookies;
        match (cookies.check(sent, option), cookies.is_expected()) {
            (Check::Passed, _) => heard,
            // Until a server has returned a cookie, a forger could just leave it out, so going
            // without one loses nothing against a server that garbles them.
            (_, false) => Heard::Event(Event::Rejected(Objection::WithOpt)),
            // TCP cannot be forged from off the path.
            (_, true) if self.attempt.is_tcp() => {
                cookies.on_confirmed_without(Instant::now());
                heard
            }
            (_, true) => Heard::Unconfirmed(Box::new(heard)),
        }
    }

    fn interpret(&self, message: &Message<'_>) -> Heard {
        let (cookie, heard) = (message.option(OptionCode::COOKIE), self.read(message));
        // Servers that truncate in haste leave the cookie out, and TC leads to TCP anyway.
        let is_bare_tc = message.header.flags.has(Flags::TC) && cookie.is_none();
        if is_bare_tc { heard } else { self.with_cookie(cookie, heard) }
    }

    fn read(&self, message: &Message<'_>) -> Heard {
        let (form, rcode) = (self.attempt.form(), message.rcode());
        // Old servers say SERVFAIL or REFUSED to EDNS. Only a probe that found EDNS to work ends
        // that doubt; one that found otherwise may have done so while this query was out.
        let may_dislike_edns = || {
            message.opt.is_none()
                && matches!(
                    self.upstream.state.lock().memory.mode().1,
                    Reason::NotProbed | Reason::RouteChanged | Reason::NoEdns
                )
        };
        let is_rejection = form.edns_size.is_some()
            && match rcode {
                Rcode::NOTIMP => message.opt.is_none(),
                Rcode::SERVFAIL | Rcode::REFUSED => may_dislike_edns(),
                _ => rcode.rejects_the_form(),
            };
        Heard::Event(if message.header.flags.has(Flags::TC) {
            Event::Truncated
        } else if rcode == Rcode::BADCOOKIE {
            Event::NewCookie
        } else if is_rejection {
            Event::Rejected(message.opt.map_or(Objection::WithoutOpt, |_| Objection::WithOpt))
        } else if !rcode.is_about_the_name() {
            return Heard::Failure(Failure::of_reply(rcode, message.extended_errors()));
        } else {
            let mut draft =
                Draft::from_reply(&self.subject.question, self.subject.dnssec_ok, message);
            draft.raise_ttls(self.min_ttl);
            if self.subject.dnssec_ok && form.edns_size.is_none() {
                let needed = draft.answer.iter_mut().chain(&mut draft.proof);
                needed.for_each(|record| record.ttl = record.ttl.min(UNSIGNED_TTL));
            }
            return match draft.ending {
                Ending::Lame => Heard::Failure(Failure::Lame),
                _ => Heard::Answer { draft, size: message.bytes().len() as u16 },
            };
        })
    }
}
