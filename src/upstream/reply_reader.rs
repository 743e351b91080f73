//! Waits for the reply to one attempt, and says what it amounts to.

use std::time::{Duration, Instant, SystemTime};

use tokio::time::timeout_at;

use super::{
    Upstream, UpstreamReply,
    policy::{Attempt, AttemptEvent, EdnsRejection, cookies::CookieCheck},
};
use crate::{
    input::spelling,
    lookup::{Failure, QuestionWithFlags},
    net::{
        pool::PendingReply,
        shared_port::{Arrival, PortShare},
        sys,
    },
    path::Reason,
    wire::{
        Flags, Malformed, Message, OptionCode, Rcode, ReceivedReply, ReplyRejection, Sections,
        SentQuery, TsigFailure, cookie::ClientCookie,
    },
};

/// This many datagrams that match no query look like guessing, not like stray packets.
const MISMATCH_BURST: usize = 5;
/// After a reply that fails its cookie or signature, the genuine one gets this long to follow.
const GRACE: Duration = Duration::from_millis(50);

/// How one attempt ended.
#[derive(Clone)]
pub enum AttemptOutcome {
    Answer(UpstreamReply),
    Event(AttemptEvent),
    /// What a reply amounts to that fails its cookie. It stands only once it is confirmed.
    Unconfirmed(Box<AttemptOutcome>),
    /// Like [`AttemptEvent::Suspect`], but with a cause to report.
    Unverified(TsigFailure),
    /// The server's word that it has no answer.
    Failure(Failure),
}

/// Waits for the reply to one attempt, and checks it.
#[derive(Clone, Copy)]
pub struct ReplyReader<'a> {
    pub upstream: &'a Upstream,
    pub asked: &'a QuestionWithFlags,
    pub attempt: Attempt,
    /// The one that the query had.
    pub cookie: Option<ClientCookie>,
}

impl AttemptOutcome {
    /// Whether two replies say the same, but for TTLs and order.
    pub fn agrees_with(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Answer(one), Self::Answer(other)) => one.sections.agrees_with(&other.sections),
            (Self::Failure(one), Self::Failure(other)) => one == other,
            (Self::Event(one), Self::Event(other)) => one == other,
            _ => false,
        }
    }
}

impl ReplyReader<'_> {
    /// `has_alternative` says that TCP may still work, so UDP can be given up under attack.
    pub async fn over_udp(
        self,
        port: PortShare,
        sent: SentQuery,
        has_alternative: bool,
    ) -> AttemptOutcome {
        let mut suspect: Option<(AttemptOutcome, Instant)> = None;
        for discarded in 1..usize::MAX {
            let arrival = match &suspect {
                Some((_, until)) => Box::pin(timeout_at((*until).into(), port.next())).await.ok(),
                None => Some(port.next().await),
            };
            match arrival {
                None => break,
                Some(Arrival::Error) => return AttemptOutcome::Event(AttemptEvent::Unreachable),
                Some(Arrival::Stray { is_first_to_hear }) => {
                    self.upstream.state.lock().counters.discarded += u64::from(is_first_to_hear)
                }
                Some(Arrival::Datagram(bytes)) => match self.judge(&sent, &bytes) {
                    None => {}
                    Some(
                        outcome @ (AttemptOutcome::Unconfirmed(_) | AttemptOutcome::Unverified(_)),
                    ) => {
                        suspect.get_or_insert((outcome, sys::now() + self.grace()));
                    }
                    Some(outcome) => return outcome,
                },
            }
            if discarded >= MISMATCH_BURST && has_alternative {
                return match suspect {
                    Some((outcome @ AttemptOutcome::Unverified(_), _)) => outcome,
                    _ => AttemptOutcome::Event(AttemptEvent::Suspect),
                };
            }
        }
        suspect.map_or(AttemptOutcome::Event(AttemptEvent::Suspect), |(outcome, _)| outcome)
    }

    /// Where most such replies are genuine, each lookup would pay the whole wait.
    fn grace(&self) -> Duration {
        let state = self.upstream.state.lock();
        let round_trip = state.path.round_trip().filter(|_| state.cookies.is_sporadic());
        round_trip.map_or(GRACE, |round_trip| (round_trip + GRACE / 5).min(GRACE))
    }

    pub async fn over_tcp(self, mut pending: PendingReply) -> AttemptOutcome {
        match pending.patient_reply().await {
            Ok(bytes) => match self.judge(&pending.sent, &bytes) {
                Some(AttemptOutcome::Unverified(failure)) => {
                    AttemptOutcome::Failure(Failure::Tsig(failure))
                }
                outcome => outcome.unwrap_or(AttemptOutcome::Event(AttemptEvent::Damaged)),
            },
            Err(failure) => AttemptOutcome::Event(AttemptEvent::TcpFailed(failure)),
        }
    }

    /// `None` for a message that is no reply to this query.
    fn judge(&self, sent: &SentQuery, bytes: &[u8]) -> Option<AttemptOutcome> {
        let outcome = match sent.accept(bytes, SystemTime::now()) {
            Ok(ReceivedReply::Whole(message)) => Some(self.interpret(&message)),
            Ok(ReceivedReply::CutWithTc(_)) => Some(AttemptOutcome::Event(AttemptEvent::Truncated)),
            Err(ReplyRejection::Damaged(Malformed::EchoedOpt))
                if self.attempt.form().edns_size.is_some() =>
            {
                Some(self.with_cookie(
                    None,
                    AttemptOutcome::Event(AttemptEvent::Rejected(EdnsRejection::WithoutOpt)),
                ))
            }
            Err(ReplyRejection::Damaged(_)) => Some(AttemptOutcome::Event(AttemptEvent::Damaged)),
            Err(ReplyRejection::Unverified(failure)) => {
                tracing::warn!(
                    "upstream {}: TSIG failed: {failure}",
                    spelling(self.upstream.address)
                );
                Some(AttemptOutcome::Unverified(failure))
            }
            Err(ReplyRejection::Unrelated) => None,
        };
        if matches!(
            outcome,
            None | Some(
                AttemptOutcome::Unverified(_)
                    | AttemptOutcome::Unconfirmed(_)
                    | AttemptOutcome::Event(AttemptEvent::Damaged)
            )
        ) {
            self.upstream.state.lock().counters.discarded += 1;
        }
        outcome
    }

    /// What is left of `outcome`, given the cookie `option` of its reply.
    fn with_cookie(&self, option: Option<&[u8]>, outcome: AttemptOutcome) -> AttemptOutcome {
        let Some(sent) = self.cookie else { return outcome };
        if self.upstream.in_snapshot(|snapshot| snapshot.cookies.is_as_usual(sent, option))
            == Some(true)
        {
            return outcome;
        }
        let cookies = &mut self.upstream.state.lock().cookies;
        self.upstream.outdate_snapshots();
        match (cookies.check(sent, option), cookies.is_expected()) {
            (CookieCheck::Passed, _) => outcome,
            // Until a server has returned a cookie, a forger could just leave it out, so going
            // without one loses nothing against a server that garbles them.
            (_, false) => AttemptOutcome::Event(AttemptEvent::Rejected(EdnsRejection::WithOpt)),
            // TCP cannot be forged from off the path.
            (_, true) if self.attempt.is_tcp() => {
                cookies.on_confirmed_without(sys::now());
                outcome
            }
            (_, true) => AttemptOutcome::Unconfirmed(Box::new(outcome)),
        }
    }

    fn interpret(&self, message: &Message<'_>) -> AttemptOutcome {
        let (cookie, outcome) = (message.option(OptionCode::COOKIE), self.read(message));
        // Servers that truncate in haste leave the cookie out, and TC leads to TCP anyway.
        let is_bare_tc = message.header.flags.has(Flags::TC) && cookie.is_none();
        if is_bare_tc { outcome } else { self.with_cookie(cookie, outcome) }
    }

    fn read(&self, message: &Message<'_>) -> AttemptOutcome {
        let (form, rcode) = (self.attempt.form(), message.rcode());
        // Old servers say SERVFAIL or REFUSED to EDNS. Only a probe that found EDNS to work ends
        // that doubt; one that found otherwise may have done so while this query was out.
        let may_dislike_edns = || {
            message.opt.is_none()
                && matches!(
                    self.upstream.state.lock().path.mode().1,
                    Reason::NotProbed | Reason::RouteChanged | Reason::NoEdns
                )
        };
        let is_rejection = form.edns_size.is_some()
            && match rcode {
                Rcode::NOTIMP => message.opt.is_none(),
                Rcode::SERVFAIL | Rcode::REFUSED => may_dislike_edns(),
                _ => rcode.rejects_the_form(),
            };
        AttemptOutcome::Event(if message.header.flags.has(Flags::TC) {
            AttemptEvent::Truncated
        } else if rcode == Rcode::BADCOOKIE {
            AttemptEvent::NewCookie
        } else if is_rejection {
            AttemptEvent::Rejected(
                message.opt.map_or(EdnsRejection::WithoutOpt, |_| EdnsRejection::WithOpt),
            )
        } else if !rcode.is_about_the_name() {
            // Only a resolver can find data bogus.
            let codes = message.extended_errors().filter(|_| self.upstream.link().is_none());
            return AttemptOutcome::Failure(Failure::of_reply(rcode, codes));
        } else {
            let sections = Sections::read(&self.asked.question, self.asked.dnssec_ok, message);
            if self.upstream.link().is_none() && sections.lacks_recursion() {
                return AttemptOutcome::Failure(Failure::Lame);
            }
            let (size, had_edns) = (message.bytes().len() as u16, form.edns_size.is_some());
            return AttemptOutcome::Answer(UpstreamReply {
                sections,
                size,
                had_edns,
                source: self.upstream.address,
            });
        })
    }
}
