//! Where along the path fragments stop.

use super::{
    Evidence, ProbeQuery, Purpose, SendMethod,
    experiment::{NextTrials, StageResult},
    sizes::SizeSearch,
    trial::ReplyWait,
};
use crate::path::{DirectionVerdict, Fragments, Hop, HopOutcome, LimitedBy, Placement, Trace};

const MAX_HOPS: u8 = 30;
const MAX_SILENT_HOPS: usize = 4;
/// Routers allow a burst of about six ICMP errors, and then one a second.
const LOSSES_TO_BELIEVE: usize = 5;
const SILENCES_TO_BELIEVE: usize = 2;
const MAX_TRIES: usize = 12;

/// Sends the fragmented probe, with the whole one behind it as its control.
fn sight(
    evidence: &Evidence,
    fragmented: &ProbeQuery,
    whole: &ProbeQuery,
) -> StageResult<HopOutcome> {
    let tally = evidence.tally(fragmented);
    let answered = evidence.tally(whole).arrived;
    let wait = match tally {
        _ if tally.arrived > 0 => return Ok(HopOutcome::Reached),
        _ if tally.lost >= LOSSES_TO_BELIEVE => return Ok(HopOutcome::Lost),
        _ if tally.tried >= MAX_TRIES || answered == 0 && tally.tried > SILENCES_TO_BELIEVE => {
            return Ok(HopOutcome::Unknown);
        }
        // After an unanswered control, give the router's ICMP limit time to refill.
        _ if tally.tried > answered
            && evidence.of(whole).last().is_some_and(|seen| !seen.got_through()) =>
        {
            ReplyWait::Full
        }
        _ => ReplyWait::Short,
    };
    Err(NextTrials(vec![
        fragmented.trial(Purpose::Trace),
        whole.trial(Purpose::Control).waiting(wait),
    ]))
}

pub fn walk(search: &SizeSearch<'_>, direction: &DirectionVerdict) -> StageResult<Trace> {
    if !direction.is_finished {
        return Err(NextTrials::default());
    }
    let SizeSearch { evidence, server, .. } = *search;
    // Routers cannot see past the first fragment, so the server's cap does not matter to them.
    let size = if search.can_fragment() { search.filled_size() } else { search.control.1 };
    let probes = |via| ((search.sized)(size).by(via), search.control.0.clone().by(via));
    let mut hops: Vec<Hop> = Vec::new();
    for hop in 1..=MAX_HOPS {
        let (fragmented, whole) = probes(SendMethod::Hop(hop));
        if evidence.reply_to(&whole).or(evidence.reply_to(&fragmented)).is_some() {
            let fragments = match direction.fragments {
                // They were smaller than these when they passed.
                _ if direction.limited_by == LimitedBy::PathMtu => HopOutcome::Unknown,
                Fragments::Pass | Fragments::Unreliable => HopOutcome::Reached,
                Fragments::Blocked => HopOutcome::Lost,
                Fragments::Unknown => HopOutcome::Unknown,
            };
            hops.push(Hop { hop, address: Some(server), fragments });
            break;
        }
        let fragments = sight(evidence, &fragmented, &whole)?;
        let address =
            evidence.of(&whole).chain(evidence.of(&fragmented)).find_map(|seen| seen.icmp()?.from);
        hops.push(Hop { hop, address, fragments });
        if hops.iter().rev().take_while(|hop| hop.address.is_none()).count() >= MAX_SILENT_HOPS {
            break;
        }
    }

    let last = hops.iter().rfind(|hop| hop.fragments == HopOutcome::Reached);
    let last_reached = last.map_or(0, |hop| hop.hop);
    let is_router = |hop: &&Hop| hop.address != Some(server);
    let is_lost_at_a_router = hops
        .iter()
        .filter(is_router)
        .any(|hop| hop.hop > last_reached && hop.fragments == HopOutcome::Lost);
    let placement = match (direction.fragments, last.and_then(|hop| hop.address)) {
        (Fragments::Blocked | Fragments::Unknown, _) if is_lost_at_a_router => Placement::Placed,
        // First fragments get all the way, but the later ones may have been dropped anywhere.
        // If the last router can put a datagram together, they got that far too.
        (Fragments::Blocked, Some(router)) => {
            let (fragmented, whole) = probes(SendMethod::ClosedPort(router));
            match sight(evidence, &fragmented, &whole)? {
                HopOutcome::Reached => Placement::Placed,
                _ => Placement::Unplaced,
            }
        }
        (Fragments::Blocked, None) if hops.len() == 1 => Placement::Placed,
        (Fragments::Blocked, None) => Placement::Unplaced,
        _ => Placement::NothingToPlace,
    };
    Ok(Trace {
        hops,
        placement,
        last_reached: (placement == Placement::Placed).then_some(last_reached),
    })
}
