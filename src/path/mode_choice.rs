//! Which verdict leads to which mode.

use super::{
    DirectionVerdict, EdnsSupport, Fragments, LimitedBy, Mode, Reach, Reason, UnknownReason,
    Verdict,
};
use crate::wire::{CLASSIC_UDP_SIZE, USUAL_MTU};

/// What one packet holds in any tunnel that can carry IPv6.
const TUNNEL_SIZE: u16 = 1232;

impl Verdict {
    /// `None` if the server could not be reached.
    pub fn mode(&self) -> Option<(Mode, Reason)> {
        let has_edns = self.edns != EdnsSupport::Unsupported;
        match (self.udp, self.tcp) {
            (Some(Reach::Works), _) if has_edns => Some(self.udp_mode()),
            (Some(Reach::Works), _) => Some((Mode::NO_EDNS, Reason::NoEdns)),
            (_, Some(Reach::Works)) => {
                let edns_size = Mode::TCP.edns_size.filter(|_| has_edns);
                Some((Mode { edns_size, ..Mode::TCP }, Reason::NoUdp))
            }
            _ => None,
        }
    }

    fn udp_mode(&self) -> (Mode, Reason) {
        let (out, back) = (&self.to_server, &self.from_server);
        let either = |fragments| out.fragments == fragments || back.fragments == fragments;
        let is_lost = back.smallest_lost.is_some() || back.behind_server.is_some();
        let answers_pass = back.fragments == Fragments::Pass && !is_lost;
        let is_tcp_of_use = self.tcp == Some(Reach::Works) && self.delivery.tcp_fault.is_none();
        let is_hole =
            [out, back].iter().any(|direction| direction.limited_by == LimitedBy::PathMtu);
        let reason = if is_hole || self.delivery.tcp_stall.is_some() {
            Reason::PathMtu
        } else if answers_pass && !is_tcp_of_use {
            // Fragments are then the only way for a large answer, whatever queries meet.
            Reason::FragmentsPass
        } else if is_lost && back.limited_by != LimitedBy::FragmentFilter {
            Reason::RepliesLost
        } else if either(Fragments::Blocked) {
            Reason::FragmentsBlocked
        } else if either(Fragments::Unreliable) {
            Reason::FragmentsUnreliable
        } else if answers_pass || out.fragments == Fragments::Pass && !out.is_crafted {
            Reason::FragmentsPass
        } else if out.unknown_reason == UnknownReason::NothingFragments
            && out.largest.max(back.largest) > Some(USUAL_MTU)
        {
            Reason::NothingFragments
        } else {
            Reason::FragmentsUnproven
        };
        match reason {
            Reason::FragmentsPass | Reason::NothingFragments => (Mode::FRAGMENTS, reason),
            _ => (Mode::udp(self.largest_safe_size()), reason),
        }
    }

    /// The most that can be advertised where fragments are not to be relied on.
    fn largest_safe_size(&self) -> u16 {
        let (out, back) = (&self.to_server, &self.from_server);
        let routes = [out, back].map(|direction| direction.whole_limit).into_iter();
        let route = routes.filter(|&limit| limit > 0).fold(Mode::SAFE_SIZE, u16::min);
        // Of the limits on the way out, only an MTU says anything about answers.
        let hole_ahead = out.smallest_lost.filter(|_| out.limited_by == LimitedBy::PathMtu);
        let stall = self.delivery.tcp_stall.map(|stall| {
            Mode::usual_size_up_to(stall.passing_packet).max(largest_seen(back).min(TUNNEL_SIZE))
        });
        let behind = back.behind_server.as_ref().map(|loss| match loss.size > back.whole_limit {
            true => TUNNEL_SIZE,
            false => loss.arrives.unwrap_or(0).max(CLASSIC_UDP_SIZE),
        });
        let hole_ahead = hole_ahead.map(|lost| Mode::usual_size_up_to(lost - 1));
        let limits = [hole_ahead, stall, behind, below_loss(back)];
        limits.into_iter().flatten().fold(Mode::usual_size_up_to(route), u16::min)
    }
}

fn largest_seen(back: &DirectionVerdict) -> u16 {
    back.largest.unwrap_or(0).max(CLASSIC_UDP_SIZE)
}

/// The limit that a loss on the way back sets. A size between the largest reply seen and the loss
/// is chosen only where the cause is known to spare it.
fn below_loss(back: &DirectionVerdict) -> Option<u16> {
    let (lost, seen) = (back.smallest_lost?, largest_seen(back));
    match back.limited_by {
        // The servers behind one address may not share an MTU either.
        _ if back.differs_by_flow && lost > back.whole_limit => Some(TUNNEL_SIZE),
        LimitedBy::PathMtu if lost > TUNNEL_SIZE => {
            Some(Mode::usual_size_up_to(seen.max(TUNNEL_SIZE)))
        }
        LimitedBy::FragmentFilter | LimitedBy::Unknown if lost > back.whole_limit => None,
        LimitedBy::FragmentFilter if lost > TUNNEL_SIZE => Some(TUNNEL_SIZE),
        _ => Some(seen),
    }
}
