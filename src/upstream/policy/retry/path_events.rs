//! What an exchange shows about the server.

use std::time::Instant;

use super::{Attempt, AttemptEvent, EdnsRejection, PathEvent, QueryForm, RetryState, UdpOutcome};
use crate::{path::Mode, wire::CLASSIC_UDP_SIZE};

impl RetryState {
    /// What it means that attempt `index` brought an answer of `size` bytes.
    pub fn conclude(&self, index: usize, size: u16, now: Instant) -> Vec<PathEvent> {
        let winner = &self.tries[index];
        let (form, by_tcp) = (winner.attempt.form(), winner.attempt.is_tcp());
        let mut path_events = vec![match by_tcp {
            true => PathEvent::CameByTcp {
                size,
                udp: match self.largest_tried() {
                    None => UdpOutcome::NotTried,
                    largest if largest == self.futile_size() => UdpOutcome::Truncated,
                    Some(_) => UdpOutcome::Unanswered,
                },
            },
            false => PathEvent::CameByUdp { size },
        }];
        if !by_tcp || self.over(false).count() == 0 || self.is_tcp_first && index == 0 {
            path_events.push(PathEvent::RoundTrip(now - winner.sent_at));
        }
        path_events.push(PathEvent::Accepted(form));
        if self.rejection.is_some() && !form.has_cookie {
            let knows_edns = self
                .tries
                .iter()
                .any(|tried| tried.event == Some(AttemptEvent::Rejected(EdnsRejection::WithOpt)));
            path_events.push(if form.edns_size.is_some() {
                PathEvent::OptionsRejected
            } else {
                PathEvent::EdnsRejected(if knows_edns {
                    EdnsRejection::WithOpt
                } else {
                    EdnsRejection::WithoutOpt
                })
            });
        }
        if !by_tcp && self.tcp_due.is_some_and(|due| due <= winner.sent_at) {
            path_events.push(PathEvent::TcpLost);
            return path_events;
        }
        let silent: Vec<Attempt> = (self.tries[..index].iter())
            .filter(|tried| tried.event.is_none() && tried.overdue_at <= winner.sent_at)
            .map(|tried| tried.attempt)
            .collect();
        let contradiction = |works| PathEvent::Contradiction {
            works,
            size,
            lookup_took: now - self.tries[0].sent_at,
        };
        // A hedge that was late itself shows a slow server, and no loss.
        let is_slow = self.is_tcp_first && index == 1 && now > winner.overdue_at;
        let explanation =
            self.explain_silence(&silent, winner.attempt, size, contradiction).filter(|_| !is_slow);
        if matches!(explanation, Some(PathEvent::Contradiction { .. })) {
            // It would read as a success of the mode in use.
            path_events.retain(|event| !matches!(event, PathEvent::CameByUdp { .. }));
        }
        // One silence before a query without the cookie is far more often loss.
        path_events
            .extend((explanation == Some(PathEvent::OptionsIgnored)).then_some(PathEvent::Loss));
        path_events.extend(explanation);
        if by_tcp && self.over(false).any(|tried| tried.event == Some(AttemptEvent::Unreachable)) {
            path_events.push(contradiction(Mode::TCP));
        }
        path_events
    }

    fn explain_silence(
        &self,
        silent: &[Attempt],
        winner: Attempt,
        size: u16,
        contradiction: impl Fn(Mode) -> PathEvent,
    ) -> Option<PathEvent> {
        let contradiction = |works| Some(contradiction(works));
        let silent_udp =
            || silent.iter().filter(|attempt| !attempt.is_tcp()).map(|attempt| attempt.form());
        let heard_udp = self.over(false).any(|tried| tried.event.is_some());
        match winner {
            _ if silent.is_empty() => None,
            _ if silent.contains(&winner) => Some(PathEvent::Loss),
            Attempt::Udp(_) if self.is_tcp_first && silent_udp().count() == 0 => {
                Some(PathEvent::Loss)
            }
            Attempt::Tcp(QueryForm { edns_size: None, .. })
                if silent.iter().any(|attempt| attempt.is_tcp()) =>
            {
                contradiction(Mode::NO_EDNS)
            }
            Attempt::Tcp(form)
                if !form.has_cookie && silent.iter().any(|a| a.is_tcp() && a.form().has_cookie) =>
            {
                Some(PathEvent::OptionsIgnored)
            }
            Attempt::Tcp(_)
                if !heard_udp
                    && (size <= CLASSIC_UDP_SIZE || silent_udp().all(|f| f.size() < size)) =>
            {
                contradiction(Mode::TCP)
            }
            Attempt::Tcp(_) if silent_udp().any(|form| form.size() >= size) => {
                contradiction(Mode::udp_up_to(size - 1))
            }
            Attempt::Udp(QueryForm { edns_size: None, .. }) => contradiction(Mode::NO_EDNS),
            Attempt::Udp(form) if !form.has_cookie && silent_udp().all(|form| form.has_cookie) => {
                Some(PathEvent::OptionsIgnored)
            }
            // The server may have trimmed an answer that was lost at the larger size.
            Attempt::Udp(form) if silent_udp().count() > 1 => contradiction(Mode::udp(form.size())),
            _ => Some(PathEvent::Loss),
        }
    }
}
