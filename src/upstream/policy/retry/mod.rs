//! One lookup at one server: what to send next.
//!
//! Every attempt keeps listening while later ones go out, and the first whole answer wins. So a
//! step down costs nothing if the server was only slow.

mod path_events;
mod terms;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

pub use self::terms::*;
use crate::{
    path::{Mode, Transport, rtt::MAX_TIMEOUT},
    wire::CLASSIC_UDP_SIZE,
};

/// RFC 9520 section 3.1 allows three unanswered queries on each transport.
const MAX_UNANSWERED: usize = 3;
/// On each transport, counting those that a reply prompts, as an objection to EDNS does.
const MAX_ATTEMPTS: usize = 6;
/// A server may close a connection at any time, but not every time.
const CLOSES_TO_GIVE_UP: usize = 3;
/// Where no loss has been seen, silence is more likely recursion, and is given at least this.
const LOSSLESS_TIMEOUT: Duration = Duration::from_millis(150);
/// TCP takes two round trips to bring an answer, and is late after this many.
const TCP_ROUND_TRIPS: u32 = 3;
/// How often a lookup that is stuck looks whether the probe has opened another way.
const MODE_POLL: Duration = Duration::from_millis(25);

struct SentAttempt {
    attempt: Attempt,
    sent_at: Instant,
    overdue_at: Instant,
    event: Option<AttemptEvent>,
}

/// The attempts of one exchange so far, and its timers.
pub struct RetryState {
    /// An answer without EDNS has no signatures, so mere silence must not lead to one.
    needs_edns: bool,
    /// UDP is only a hedge.
    is_tcp_first: bool,
    tries: Vec<SentAttempt>,
    /// The fullest form that the server has not objected to.
    rejection: Option<QueryForm>,
    silences: usize,
    next_udp: Option<Instant>,
    next_tcp: Option<Instant>,
    /// When a truncated answer should have come over TCP. After that, only fragments may bring it.
    tcp_due: Option<Instant>,
    stuck: Option<GiveUpReason>,
}

impl RetryState {
    pub fn new(needs_edns: bool, conditions: &PathConditions, now: Instant) -> Self {
        let starts_on_tcp = conditions.mode.transport == Transport::Tcp;
        let is_tcp_first =
            !starts_on_tcp && conditions.tcp_use == TcpUse::First && conditions.is_tcp_warm;
        let next_udp = match (starts_on_tcp, conditions.is_pinned) {
            _ if is_tcp_first => Some(now + conditions.timeout),
            (false, _) => Some(now),
            (true, false) => Some(now + MAX_TIMEOUT),
            (true, true) => None,
        };
        let next_tcp = (starts_on_tcp || conditions.tcp_use != TcpUse::OnNeed).then_some(now);
        Self {
            needs_edns,
            is_tcp_first,
            tries: Vec::with_capacity(1),
            rejection: None,
            silences: 0,
            next_udp,
            next_tcp,
            tcp_due: None,
            stuck: None,
        }
    }

    pub fn attempts(&self) -> usize {
        self.tries.len()
    }

    /// The time since the only query so far, if that went over UDP.
    pub fn routine_round_trip(&self, now: Instant) -> Option<Duration> {
        match self.tries.as_slice() {
            [only] if !only.attempt.is_tcp() => Some(now - only.sent_at),
            _ => None,
        }
    }

    fn over(&self, tcp: bool) -> impl DoubleEndedIterator<Item = &SentAttempt> {
        self.tries.iter().filter(move |tried| tried.attempt.is_tcp() == tcp)
    }

    fn count(&self, tcp: bool, event: AttemptEvent) -> usize {
        self.over(tcp).filter(|tried| tried.event == Some(event)).count()
    }

    /// The largest size at which UDP has brought a reply that is of no use.
    fn futile_size(&self) -> Option<u16> {
        // One damaged reply may be chance, and is worth another try if there is no other way.
        let is_damage_final =
            !self.has_tcp_failed() || self.count(false, AttemptEvent::Damaged) > 1;
        let is_futile = |tried: &&SentAttempt| match tried.event {
            Some(AttemptEvent::Damaged) => is_damage_final,
            event => event == Some(AttemptEvent::Truncated),
        };
        self.over(false).filter(is_futile).map(|tried| tried.attempt.form().size()).max()
    }

    fn largest_tried(&self) -> Option<u16> {
        self.over(false).map(|tried| tried.attempt.form().size()).max()
    }

    pub fn needs_tcp(&self) -> bool {
        self.futile_size().is_some()
    }

    pub fn was_truncated(&self) -> bool {
        self.count(false, AttemptEvent::Truncated) > 0
    }

    /// When UDP is to be asked for more than the mode has, if the config allows that.
    fn fragments_due(&self, conditions: &PathConditions) -> Option<Instant> {
        let is_higher = conditions.mode.edns_size.is_some_and(|size| size < conditions.max_size);
        self.tcp_due.filter(|_| is_higher && !conditions.is_pinned)
    }

    /// Whether several attempts have gone out and nothing at all has come of them.
    pub fn is_long_silent(&self) -> bool {
        self.tries.len() >= 3 && self.tries.iter().all(|tried| tried.event.is_none())
    }

    /// The attempts over TCP, before the latest, that have had no word.
    pub fn stalled_connections(&self) -> usize {
        self.over(true).rev().skip(1).filter(|tried| tried.event.is_none()).count()
    }

    pub fn closed_connections(&self) -> usize {
        self.over(true).filter(|tried| matches!(tried.event, Some(AttemptEvent::TcpFailed(failure)) if failure.is_passing())).count()
    }

    pub fn has_tcp_failed(&self) -> bool {
        let mut ends = self.over(true).filter_map(|tried| tried.event);
        self.closed_connections() >= CLOSES_TO_GIVE_UP
            || ends.any(|event| {
                matches!(event, AttemptEvent::Truncated | AttemptEvent::Damaged)
                    || matches!(event, AttemptEvent::TcpFailed(failure) if !failure.is_passing())
            })
    }

    fn fullest_form(&self, conditions: &PathConditions) -> QueryForm {
        let edns_size = conditions.mode.edns_size;
        let form =
            QueryForm { edns_size, has_cookie: edns_size.is_some() && conditions.sends_cookie };
        // Only the query without options may have got through.
        let has_needed_less = |tried: &SentAttempt| {
            tried.event == Some(AttemptEvent::Truncated) && !tried.attempt.form().has_cookie
        };
        match self.rejection {
            None if conditions.is_edns_untried && self.tries.iter().any(has_needed_less) => {
                QueryForm { has_cookie: false, ..form }
            }
            None => form,
            Some(QueryForm { edns_size: None, .. }) => QueryForm::PLAIN,
            Some(_) => QueryForm { has_cookie: false, ..form },
        }
    }

    pub fn next(&mut self, conditions: &PathConditions, now: Instant) -> RetryAction {
        if let Some(stuck) = self.stuck {
            return RetryAction::GiveUp(stuck);
        }
        let (form, fragments_due) = (self.fullest_form(conditions), self.fragments_due(conditions));
        let udp_form = match fragments_due {
            Some(due) if due <= now => {
                QueryForm { edns_size: form.edns_size.map(|_| conditions.max_size), ..form }
            }
            _ => form,
        };
        // The probe, too, may have raised the size since the answer was truncated.
        if self.needs_tcp() && Some(udp_form.size()) > self.largest_tried() {
            self.next_udp = Some(now);
        }
        self.next_udp = self.next_udp.filter(|_| self.may_send(false));
        self.next_tcp = self.next_tcp.filter(|_| self.may_send(true));
        if self.next_udp.is_some_and(|at| at <= now) {
            return RetryAction::Send(self.send_udp(udp_form, conditions, now));
        }
        if self.next_tcp.is_some_and(|at| at <= now) {
            return RetryAction::Send(self.send_tcp(form, conditions, now));
        }
        let may_rise = self.needs_tcp() && conditions.is_probing;
        let timers = [
            self.next_udp,
            self.next_tcp,
            may_rise.then(|| now + MODE_POLL),
            fragments_due.filter(|&due| due > now),
        ];
        let awaited = self.since_refusal().find(|tried| self.may_yet_answer(tried));
        let has_failed = self.tries.iter().any(|tried| tried.event == Some(AttemptEvent::Failed));
        match (timers.into_iter().flatten().min(), awaited) {
            (_, None) if has_failed => RetryAction::GiveUp(GiveUpReason::Failed),
            (Some(at), _) => RetryAction::Wait(at),
            // With the server's word in hand, the other attempts get only so long.
            (None, Some(last)) if has_failed => match last.sent_at + MAX_TIMEOUT {
                until if until > now => RetryAction::Wait(until),
                _ => RetryAction::GiveUp(GiveUpReason::Failed),
            },
            // The server has the answer at hand, so the fragments are lost and not late.
            (None, Some(last)) if self.was_truncated() && self.has_tcp_failed() => {
                match last.sent_at + MAX_TIMEOUT {
                    until if until > now => RetryAction::Wait(until),
                    _ => RetryAction::GiveUp(GiveUpReason::NoTcp),
                }
            }
            (None, Some(_)) => RetryAction::Wait(now + MAX_TIMEOUT),
            (None, None) if self.needs_tcp() => RetryAction::GiveUp(GiveUpReason::NoTcp),
            (None, None) => RetryAction::GiveUp(GiveUpReason::Unreachable),
        }
    }

    fn may_send(&self, tcp: bool) -> bool {
        let is_unanswered =
            |tried: &&SentAttempt| matches!(tried.event, None | Some(AttemptEvent::TcpFailed(_)));
        self.over(tcp).filter(is_unanswered).count() < MAX_UNANSWERED
            && self.over(tcp).count() < MAX_ATTEMPTS
            && self.count(tcp, AttemptEvent::Failed) == 0
    }

    /// What was sent to a port before it closed will not be answered.
    fn since_refusal(&self) -> impl Iterator<Item = &SentAttempt> {
        self.tries.iter().rev().take_while(|tried| tried.event != Some(AttemptEvent::Unreachable))
    }

    fn may_yet_answer(&self, tried: &SentAttempt) -> bool {
        tried.event.is_none()
            && (tried.attempt.is_tcp() || Some(tried.attempt.form().size()) > self.futile_size())
    }

    /// After `silences`, leaves out what the server or a firewall may be dropping the query for.
    fn plainer(&self, form: QueryForm, silences: usize, conditions: &PathConditions) -> QueryForm {
        match silences {
            _ if conditions.expects_cookie => form,
            0 => form,
            2.. if !self.needs_edns && !conditions.is_pinned => QueryForm::PLAIN,
            _ => QueryForm { has_cookie: false, ..form },
        }
    }

    fn send_udp(
        &mut self,
        fullest: QueryForm,
        conditions: &PathConditions,
        now: Instant,
    ) -> Attempt {
        let silences = self.silences;
        let form = match (silences, conditions.is_lossy) {
            _ if self.needs_tcp() => fullest,
            _ if conditions.is_pinned => self.plainer(fullest, silences, conditions),
            (1.., true) if conditions.is_edns_untried => {
                self.plainer(fullest, silences, conditions)
            }
            // Where packets are being lost, that is the likeliest cause of silence.
            (0, _) | (1, true) => fullest,
            (2.., true) if !conditions.tcp_works => self.plainer(fullest, 1, conditions),
            (2.., true) => self.plainer(fullest.up_to(Mode::SAFE_SIZE), 1, conditions),
            (1, false) => self.plainer(fullest.up_to(Mode::SAFE_SIZE), silences, conditions),
            (2.., false) => self.plainer(fullest.up_to(CLASSIC_UDP_SIZE), silences, conditions),
        };
        if silences >= 2 && self.next_tcp.is_none() && self.over(true).count() == 0 {
            self.next_tcp = Some(now);
        }
        let wait = match (silences, conditions.is_lossy) {
            // The last try is then all that there is, and must outlast a short outage.
            (1.., false) if !conditions.tcp_works => MAX_TIMEOUT,
            (_, true) => conditions.timeout,
            (0, false) if conditions.is_size_untried => conditions.timeout,
            (0, false) => conditions.timeout.max(LOSSLESS_TIMEOUT),
            (1.., false) => conditions.timeout.max(LOSSLESS_TIMEOUT) * 2,
        };
        self.silences += 1;
        self.next_udp = Some(now + wait.min(MAX_TIMEOUT));
        self.enter(Attempt::Udp(form), conditions, now)
    }

    fn send_tcp(
        &mut self,
        fullest: QueryForm,
        conditions: &PathConditions,
        now: Instant,
    ) -> Attempt {
        let silences = self.over(true).filter(|tried| tried.event.is_none()).count();
        let round_trips =
            if conditions.is_tcp_warm && self.over(true).count() == 0 { 1 } else { 2 };
        // TCP takes 200 ms or more to notice a loss; a second connection is quicker. Without
        // loss, a slow server would only be burdened by it.
        let (form, wait) = match conditions.is_lossy {
            true => (
                if conditions.is_edns_untried {
                    self.plainer(fullest, silences, conditions)
                } else {
                    fullest
                },
                (conditions.timeout * round_trips).min(MAX_TIMEOUT),
            ),
            false => (self.plainer(fullest, silences, conditions), MAX_TIMEOUT),
        };
        self.next_tcp = Some(now + wait);
        self.enter(Attempt::Tcp(form), conditions, now)
    }

    fn enter(&mut self, attempt: Attempt, conditions: &PathConditions, now: Instant) -> Attempt {
        self.tries.push(SentAttempt {
            attempt,
            sent_at: now,
            overdue_at: now + conditions.timeout,
            event: None,
        });
        attempt
    }

    fn turn_to_tcp(&mut self, now: Instant) {
        let is_under_way = self.over(true).any(|tried| tried.event.is_none());
        if !is_under_way && !self.has_tcp_failed() {
            self.next_tcp = Some(now);
        }
    }

    /// Tries again at once, on the transport of `attempt`.
    fn repeat(&mut self, attempt: Attempt, now: Instant) {
        match attempt {
            Attempt::Udp(_) => (self.next_udp, self.silences) = (Some(now), 0),
            Attempt::Tcp(_) => self.next_tcp = Some(now),
        }
    }

    pub fn on(
        &mut self,
        index: usize,
        event: AttemptEvent,
        conditions: &PathConditions,
        now: Instant,
    ) -> Vec<PathEvent> {
        let SentAttempt { attempt, sent_at, .. } = self.tries[index];
        self.tries[index].event = Some(event);
        match (attempt, event) {
            (_, AttemptEvent::Rejected(_))
            | (Attempt::Tcp(_), AttemptEvent::Suspect | AttemptEvent::Unconfirmed) => {
                match attempt.form().simpler() {
                    // Several attempts in one form may all be objected to.
                    Some(simpler)
                        if self
                            .rejection
                            .is_some_and(|known| known.richness() <= simpler.richness()) => {}
                    Some(simpler) => {
                        self.rejection = Some(simpler);
                        self.repeat(attempt, now);
                    }
                    None => self.stuck = Some(GiveUpReason::Rejected),
                }
            }
            // A server may refuse over TCP what it answers over UDP.
            (Attempt::Tcp(_), AttemptEvent::Failed)
                if self.is_tcp_first && self.over(false).count() == 0 =>
            {
                (self.next_udp, self.next_tcp) = (Some(now), None);
            }
            // Nothing new is started, but a transport that is in use may repeat its query.
            (_, AttemptEvent::Failed) => {
                self.next_udp = self.next_udp.filter(|_| self.over(false).count() > 0);
                self.next_tcp = None;
            }
            (Attempt::Udp(_), AttemptEvent::Unconfirmed) => {
                self.turn_to_tcp(now);
                let is_tcp_of_use = conditions.tcp_works && !self.has_tcp_failed();
                let wait = if is_tcp_of_use {
                    (2 * conditions.timeout).min(MAX_TIMEOUT)
                } else {
                    Duration::ZERO
                };
                self.repeat(attempt, now + wait);
            }
            (_, AttemptEvent::NewCookie) if self.count(attempt.is_tcp(), event) == 1 => {
                self.repeat(attempt, now)
            }
            (Attempt::Tcp(_), AttemptEvent::NewCookie) => self.stuck = Some(GiveUpReason::Rejected),
            // If TCP has failed, there is nothing for it but to go on with UDP.
            (
                Attempt::Udp(_),
                AttemptEvent::Suspect | AttemptEvent::NewCookie | AttemptEvent::Damaged,
            ) if self.has_tcp_failed() && !self.needs_tcp() => {}
            (Attempt::Udp(_), _) => {
                // The query with the lower size was truncated. The higher one stays in play, in case TCP is no use.
                let may_fit_above =
                    event == AttemptEvent::Truncated && self.futile_size() < self.largest_tried();
                self.next_udp = self.next_udp.filter(|_| may_fit_above);
                self.turn_to_tcp(now);
            }
            (Attempt::Tcp(_), _) if self.has_tcp_failed() => {
                self.next_tcp = None;
                let left_udp_early = !self.needs_tcp()
                    && [
                        AttemptEvent::Suspect,
                        AttemptEvent::Unconfirmed,
                        AttemptEvent::NewCookie,
                        AttemptEvent::Damaged,
                    ]
                    .iter()
                    .any(|&end| self.count(false, end) > 0);
                let is_udp_untried = self.over(false).count() == 0 && self.next_udp.is_some();
                if is_udp_untried || left_udp_early {
                    self.repeat(Attempt::Udp(attempt.form()), now);
                }
            }
            (Attempt::Tcp(_), _) => self.turn_to_tcp(now),
        }
        if (attempt.is_tcp(), event) == (false, AttemptEvent::Truncated) {
            let patience =
                (conditions.timeout.max(now - sent_at) * TCP_ROUND_TRIPS).max(LOSSLESS_TIMEOUT);
            self.tcp_due.get_or_insert(if conditions.tcp_works { now + patience } else { now });
        }
        if self.has_tcp_failed() {
            self.tcp_due = self.tcp_due.map(|due| due.min(now));
        }
        // The server had this answer at hand, so the earlier query over TCP is not merely slow.
        let has_tcp_stalled = self.is_tcp_first
            && now - sent_at <= conditions.timeout
            && self.over(true).map(|tried| tried.event).eq([None]);
        match (attempt, event) {
            (Attempt::Udp(_), AttemptEvent::Truncated) if has_tcp_stalled => {
                self.next_tcp = Some(now);
                vec![PathEvent::RoundTrip(now - sent_at), PathEvent::Truncated, PathEvent::Loss]
            }
            (Attempt::Udp(_), AttemptEvent::Truncated) => {
                vec![PathEvent::RoundTrip(now - sent_at), PathEvent::Truncated]
            }
            _ => Vec::new(),
        }
    }

    /// Whether replies over UDP may still be trusted.
    pub fn listens_on_udp(&self) -> bool {
        self.count(false, AttemptEvent::Suspect) == 0 || self.has_tcp_failed()
    }
}
