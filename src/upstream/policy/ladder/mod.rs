//! One lookup at one server: what to send next.
//!
//! Every attempt keeps listening while later ones go out, and the first whole answer wins. So a
//! step down costs nothing if the server was only slow.

mod lessons;
mod terms;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

pub use self::{lessons::Lesson, terms::*};
use crate::{
    path::{Mode, Transport, latency::MAX_PATIENCE},
    wire::{CLASSIC_UDP_SIZE, TcpFailure},
};

/// RFC 9520 section 3.1 allows three unanswered queries on each transport.
const MAX_UNANSWERED: usize = 3;
/// On each transport, counting those that a reply prompts, as an objection to EDNS does.
const MAX_ATTEMPTS: usize = 6;
/// A server may close a connection at any time, but not every time.
const CLOSES_TO_GIVE_UP: usize = 3;
/// Where no loss has been seen, silence is more likely recursion, and is given at least this.
const CALM_PATIENCE: Duration = Duration::from_millis(150);
/// How often a lookup that is stuck looks whether the probe has opened another way.
const MODE_POLL: Duration = Duration::from_millis(25);

struct Try {
    attempt: Attempt,
    sent_at: Instant,
    overdue_at: Instant,
    event: Option<Event>,
}

pub struct Ladder {
    /// An answer without EDNS has no signatures, so mere silence must not lead to one.
    needs_edns: bool,
    tries: Vec<Try>,
    /// The fullest form that the server has not objected to.
    objection: Option<Form>,
    silences: usize,
    next_udp: Option<Instant>,
    next_tcp: Option<Instant>,
    stuck: Option<Stuck>,
}

impl Ladder {
    pub fn new(needs_edns: bool, situation: &Situation, now: Instant) -> Self {
        let starts_on_tcp = situation.mode.transport == Transport::Tcp;
        let next_udp = match (starts_on_tcp, situation.is_pinned) {
            (false, _) => Some(now),
            (true, false) => Some(now + MAX_PATIENCE),
            (true, true) => None,
        };
        let next_tcp = (starts_on_tcp || situation.races_tcp).then_some(now);
        Self {
            needs_edns,
            tries: Vec::new(),
            objection: None,
            silences: 0,
            next_udp,
            next_tcp,
            stuck: None,
        }
    }

    pub fn attempts(&self) -> usize {
        self.tries.len()
    }

    fn over(&self, tcp: bool) -> impl DoubleEndedIterator<Item = &Try> {
        self.tries.iter().filter(move |tried| tried.attempt.is_tcp() == tcp)
    }

    fn count(&self, tcp: bool, event: Event) -> usize {
        self.over(tcp).filter(|tried| tried.event == Some(event)).count()
    }

    /// The largest size at which UDP has brought a reply that is of no use.
    fn futile_size(&self) -> Option<u16> {
        // One damaged reply may be chance, and is worth another try if there is no other way.
        let is_damage_final = !self.has_tcp_failed() || self.count(false, Event::Damaged) > 1;
        let is_futile = |tried: &&Try| match tried.event {
            Some(Event::Damaged) => is_damage_final,
            event => event == Some(Event::Truncated),
        };
        self.over(false).filter(is_futile).map(|tried| tried.attempt.form().size()).max()
    }

    fn largest_tried(&self) -> Option<u16> {
        self.over(false).map(|tried| tried.attempt.form().size()).max()
    }

    pub fn needs_tcp(&self) -> bool {
        self.futile_size().is_some()
    }

    /// Whether several attempts have gone out and nothing at all has come of them.
    pub fn is_long_silent(&self) -> bool {
        self.tries.len() >= 3 && self.tries.iter().all(|tried| tried.event.is_none())
    }

    pub fn closed_connections(&self) -> usize {
        self.count(true, Event::TcpFailed(TcpFailure::Closed))
    }

    pub fn has_tcp_failed(&self) -> bool {
        let mut ends = self.over(true).filter_map(|tried| tried.event);
        self.closed_connections() >= CLOSES_TO_GIVE_UP
            || ends.any(|event| {
                matches!(event, Event::Truncated | Event::Damaged)
                    || matches!(event, Event::TcpFailed(failure) if failure != TcpFailure::Closed)
            })
    }

    fn fullest_form(&self, situation: &Situation) -> Form {
        let edns_size = situation.mode.edns_size;
        let form = Form { edns_size, has_cookie: edns_size.is_some() && situation.sends_cookie };
        match self.objection {
            None => form,
            Some(Form { edns_size: None, .. }) => Form::PLAIN,
            Some(_) => Form { has_cookie: false, ..form },
        }
    }

    pub fn next(&mut self, situation: &Situation, now: Instant) -> Action {
        if let Some(stuck) = self.stuck {
            return Action::GiveUp(stuck);
        }
        let form = self.fullest_form(situation);
        // The probe may have raised the mode since the answer was truncated.
        if self.needs_tcp() && Some(form.size()) > self.largest_tried() {
            self.next_udp = Some(now);
        }
        self.next_udp = self.next_udp.filter(|_| self.may_send(false));
        self.next_tcp = self.next_tcp.filter(|_| self.may_send(true));
        if self.next_udp.is_some_and(|at| at <= now) {
            return Action::Send(self.send_udp(form, situation, now));
        }
        if self.next_tcp.is_some_and(|at| at <= now) {
            return Action::Send(self.send_tcp(form, situation, now));
        }
        let may_rise = self.needs_tcp() && situation.is_probing;
        let timers = [self.next_udp, self.next_tcp, may_rise.then(|| now + MODE_POLL)];
        let awaited = self.since_refusal().find(|tried| self.may_yet_answer(tried));
        let has_failed = self.tries.iter().any(|tried| tried.event == Some(Event::Failed));
        match (timers.into_iter().flatten().min(), awaited) {
            (_, None) if has_failed => Action::GiveUp(Stuck::Failed),
            (Some(at), _) => Action::Wait(at),
            // With the server's word in hand, the other attempts get only so long.
            (None, Some(last)) if has_failed => match last.sent_at + MAX_PATIENCE {
                until if until > now => Action::Wait(until),
                _ => Action::GiveUp(Stuck::Failed),
            },
            (None, Some(_)) => Action::Wait(now + MAX_PATIENCE),
            (None, None) if self.needs_tcp() => Action::GiveUp(Stuck::NoTcp),
            (None, None) => Action::GiveUp(Stuck::Unreachable),
        }
    }

    fn may_send(&self, tcp: bool) -> bool {
        let is_unanswered = |tried: &&Try| matches!(tried.event, None | Some(Event::TcpFailed(_)));
        self.over(tcp).filter(is_unanswered).count() < MAX_UNANSWERED
            && self.over(tcp).count() < MAX_ATTEMPTS
            && self.count(tcp, Event::Failed) == 0
    }

    /// What was sent to a port before it closed will not be answered.
    fn since_refusal(&self) -> impl Iterator<Item = &Try> {
        self.tries.iter().rev().take_while(|tried| tried.event != Some(Event::Unreachable))
    }

    fn may_yet_answer(&self, tried: &Try) -> bool {
        tried.event.is_none()
            && (tried.attempt.is_tcp() || Some(tried.attempt.form().size()) > self.futile_size())
    }

    /// After `silences`, leaves out what the server or a firewall may be dropping the query for.
    fn plainer(&self, form: Form, silences: usize, situation: &Situation) -> Form {
        match silences {
            _ if situation.expects_cookie => form,
            0 => form,
            2.. if !self.needs_edns && !situation.is_pinned => Form::PLAIN,
            _ => Form { has_cookie: false, ..form },
        }
    }

    fn send_udp(&mut self, fullest: Form, situation: &Situation, now: Instant) -> Attempt {
        let silences = self.silences;
        let form = match (silences, situation.is_lossy) {
            _ if self.needs_tcp() => fullest,
            _ if situation.is_pinned => self.plainer(fullest, silences, situation),
            // Where packets are being lost, that is the likeliest cause of silence.
            (0, _) | (1, true) => fullest,
            (2.., true) if !situation.tcp_works => self.plainer(fullest, 1, situation),
            (2.., true) => self.plainer(fullest.up_to(Mode::SAFE_SIZE), 1, situation),
            (1, false) => self.plainer(fullest.up_to(Mode::SAFE_SIZE), silences, situation),
            (2.., false) => self.plainer(fullest.up_to(CLASSIC_UDP_SIZE), silences, situation),
        };
        if silences >= 2 && self.next_tcp.is_none() && self.over(true).count() == 0 {
            self.next_tcp = Some(now);
        }
        let wait = match (silences, situation.is_lossy) {
            // The last try is then all that there is, and must outlast a short outage.
            (1.., false) if !situation.tcp_works => MAX_PATIENCE,
            (_, true) => situation.patience,
            (0, false) if situation.is_size_untried => situation.patience,
            (0, false) => situation.patience.max(CALM_PATIENCE),
            (1.., false) => situation.patience.max(CALM_PATIENCE) * 2,
        };
        self.silences += 1;
        self.next_udp = Some(now + wait.min(MAX_PATIENCE));
        self.enter(Attempt::Udp(form), situation, now)
    }

    fn send_tcp(&mut self, fullest: Form, situation: &Situation, now: Instant) -> Attempt {
        let silences = self.over(true).filter(|tried| tried.event.is_none()).count();
        let round_trips = if situation.is_tcp_warm && self.over(true).count() == 0 { 1 } else { 2 };
        // TCP takes 200 ms or more to notice a loss; a second connection is quicker. Without
        // loss, a slow server would only be burdened by it.
        let (form, wait) = match situation.is_lossy {
            true => (fullest, (situation.patience * round_trips).min(MAX_PATIENCE)),
            false => (self.plainer(fullest, silences, situation), MAX_PATIENCE),
        };
        self.next_tcp = Some(now + wait);
        self.enter(Attempt::Tcp(form), situation, now)
    }

    fn enter(&mut self, attempt: Attempt, situation: &Situation, now: Instant) -> Attempt {
        self.tries.push(Try {
            attempt,
            sent_at: now,
            overdue_at: now + situation.patience,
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
        event: Event,
        situation: &Situation,
        now: Instant,
    ) -> Vec<Lesson> {
        let Try { attempt, sent_at, .. } = self.tries[index];
        self.tries[index].event = Some(event);
        match (attempt, event) {
            (_, Event::Rejected(_)) | (Attempt::Tcp(_), Event::Suspect | Event::Unconfirmed) => {
                match attempt.form().simpler() {
                    // Several attempts in one form may all be objected to.
                    Some(simpler)
                        if self
                            .objection
                            .is_some_and(|known| known.richness() <= simpler.richness()) => {}
                    Some(simpler) => {
                        self.objection = Some(simpler);
                        self.repeat(attempt, now);
                    }
                    None => self.stuck = Some(Stuck::Rejected),
                }
            }
            // Nothing new is started, but a transport that is in use may repeat its query.
            (_, Event::Failed) => {
                self.next_udp = self.next_udp.filter(|_| self.over(false).count() > 0);
                self.next_tcp = None;
            }
            (Attempt::Udp(_), Event::Unconfirmed) => {
                self.turn_to_tcp(now);
                let is_tcp_of_use = situation.tcp_works && !self.has_tcp_failed();
                let wait = if is_tcp_of_use {
                    (2 * situation.patience).min(MAX_PATIENCE)
                } else {
                    Duration::ZERO
                };
                self.repeat(attempt, now + wait);
            }
            (_, Event::NewCookie) if self.count(attempt.is_tcp(), event) == 1 => {
                self.repeat(attempt, now)
            }
            (Attempt::Tcp(_), Event::NewCookie) => self.stuck = Some(Stuck::Rejected),
            // If TCP has failed, there is nothing for it but to go on with UDP.
            (Attempt::Udp(_), Event::Suspect | Event::NewCookie | Event::Damaged)
                if self.has_tcp_failed() && !self.needs_tcp() => {}
            (Attempt::Udp(_), _) => {
                // A lower rung was truncated. The higher one stays in play, in case TCP is no use.
                let may_fit_above =
                    event == Event::Truncated && self.futile_size() < self.largest_tried();
                self.next_udp = self.next_udp.filter(|_| may_fit_above);
                self.turn_to_tcp(now);
            }
            (Attempt::Tcp(_), _) if self.has_tcp_failed() => {
                self.next_tcp = None;
                let left_udp_early = !self.needs_tcp()
                    && [Event::Suspect, Event::Unconfirmed, Event::NewCookie, Event::Damaged]
                        .iter()
                        .any(|&end| self.count(false, end) > 0);
                let is_udp_untried = self.over(false).count() == 0 && self.next_udp.is_some();
                if is_udp_untried || left_udp_early {
                    self.repeat(Attempt::Udp(attempt.form()), now);
                }
            }
            (Attempt::Tcp(_), _) => self.turn_to_tcp(now),
        }
        match (attempt, event) {
            (Attempt::Udp(_), Event::Truncated) => {
                vec![Lesson::RoundTrip(now - sent_at), Lesson::Truncated]
            }
            _ => Vec::new(),
        }
    }

    /// Whether replies over UDP may still be trusted.
    pub fn listens_on_udp(&self) -> bool {
        self.count(false, Event::Suspect) == 0 || self.has_tcp_failed()
    }
}
