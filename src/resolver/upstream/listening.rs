//! Waits for the reply to one attempt, and says what it amounts to.

use std::time::{Duration, Instant, SystemTime};

use tokio::time::timeout_at;

use super::{Upstream, cookies::Check};
use crate::{
    input::spelling,
    net::{pool::Ticket, udp::Flight},
    path::{Attempt, Event, Reason},
    resolver::{cache::Subject, failure::Failure},
    wire::{
        Draft, Ending, Flags, Message, OptionCode, Rcode, Received, Rejection, Sent, TsigFailure,
    },
};

/// This many datagrams that match no query look like guessing, not like stray packets.
const MISMATCH_BURST: usize = 5;
/// After a reply that fails its cookie or signature, the genuine one gets this long to follow.
const GRACE: Duration = Duration::from_millis(50);

/// An answer fetched without EDNS lacks signatures, and must not outlast the trouble with EDNS.
const UNSIGNED_TTL: u32 = 5;

pub enum Heard {
    Answer {
        draft: Draft,
        size: u16,
    },
    Event(Event),
    /// A reply that fails its cookie. The event holds unless the genuine reply follows at once.
    Doubtful(Event),
    /// Like [`Event::Suspect`], but with a cause to report.
    Unverified(TsigFailure),
    /// The server's last word.
    Failure(Failure),
}

#[derive(Clone, Copy)]
pub struct Listener<'a> {
    pub upstream: &'a Upstream,
    pub subject: &'a Subject,
    pub attempt: Attempt,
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
                Some(Ok(Some(heard @ (Heard::Doubtful(_) | Heard::Unverified(_))))) => {
                    suspect.get_or_insert((heard, Instant::now() + GRACE));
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
                break;
            }
        }
        suspect.map_or(Heard::Event(Event::Suspect), |(heard, _)| heard)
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
            None | Some(Heard::Unverified(_) | Heard::Doubtful(_) | Heard::Event(Event::Damaged))
        ) {
            self.upstream.state.lock().counters.discarded += 1;
        }
        heard
    }

    fn has_good_cookie(&self, message: &Message<'_>) -> bool {
        let cookies = &mut self.upstream.state.lock().cookies;
        match cookies.check(message.option(OptionCode::COOKIE), Instant::now()) {
            Check::Passed => true,
            // TCP cannot be forged from off the path, so the server has really stopped.
            Check::Missing if self.attempt.is_tcp() => {
                cookies.forget();
                true
            }
            Check::Missing | Check::Wrong => false,
        }
    }

    fn interpret(&self, message: &Message<'_>) -> Heard {
        let (form, rcode) = (self.attempt.form(), message.rcode());
        // Servers that truncate in haste leave the cookie out, and TC leads to TCP anyway.
        let is_bare_tc =
            message.header.flags.has(Flags::TC) && message.option(OptionCode::COOKIE).is_none();
        if form.has_cookie && !is_bare_tc && !self.has_good_cookie(message) {
            // Until a server has returned a cookie, a forger could just leave it out, so going
            // without one loses nothing against a server that garbles them.
            let is_expected = self.upstream.state.lock().cookies.is_expected();
            return Heard::Doubtful(if is_expected { Event::Suspect } else { Event::Rejected });
        }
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
            Event::Rejected
        } else if !rcode.is_about_the_name() {
            return Heard::Failure(Failure::Upstream(rcode, message.extended_error()));
        } else {
            let mut draft =
                Draft::from_reply(&self.subject.question, self.subject.dnssec_ok, message);
            if self.subject.dnssec_ok && form.edns_size.is_none() {
                let needed = draft.answer.iter_mut().chain(&mut draft.proof);
                needed.for_each(|record| record.ttl = record.ttl.min(UNSIGNED_TTL));
            }
            return match draft.ending {
                Ending::Referral => Heard::Failure(Failure::Referral),
                _ => Heard::Answer { draft, size: message.bytes().len() as u16 },
            };
        })
    }
}
