//! The way to the server, weighed with padded queries.

use super::search::{ALWAYS_WHOLE, KNOWN_CAPS, SizeSearch};
use crate::{
    path::{DirectionVerdict, Fragments, LimitedBy, Reach, UnknownReason},
    probe::judge::{
        Crafting, Purpose, SendMethod, SizeUnderTest,
        contact::{Contact, QueryForms},
        experiment::{ExperimentOutcome, StageResult, all},
        plan::PathPlan,
    },
    wire::{Class, Flags, Fragmentation},
};

/// Calls `use_search` with the search for this direction, whose queries ask `forms`' question.
pub fn with_search<T>(
    contact: &Contact<'_>,
    forms: &QueryForms<'_>,
    plan: &PathPlan,
    tcp: Option<Reach>,
    use_search: impl FnOnce(&SizeSearch<'_>) -> T,
) -> T {
    // A forwarder makes a query wait for a like one that is under way, and so would lose each
    // control with the padded query before it. AD sets the two apart.
    let may_forward = contact.reply.flags.has(Flags::RA) && forms.question.class == Class::IN;
    let sized = |size| {
        let mut shape = forms.padded(size);
        shape.query.flags = shape.query.flags | Flags::AD.when(may_forward);
        shape
    };
    use_search(&SizeSearch {
        evidence: contact.evidence,
        plan,
        server: forms.config.server,
        family: forms.config.family(),
        mtu: contact.evidence.route_mtu,
        tcp,
        sized: &sized,
        control: (forms.with_option(), forms.smallest_padded_len()),
        mark: SizeUnderTest::Query,
    })
}

/// A forwarder passes padded queries on, and may lose them on its own way out. Returns whether one
/// of the `lost` size arrives with a question that the server answers itself.
pub fn is_lost_behind_server(contact: &Contact<'_>, lost: u16) -> StageResult<bool> {
    const FAILURES: usize = 2;
    let local = contact.forms.local();
    if !contact.reply.flags.has(Flags::RA) || local.question == contact.forms.question {
        return Ok(false);
    }
    let experiment = contact.experiment(Purpose::Forwarding, local.padded(lost), 1);
    Ok(experiment.outcome_after(FAILURES)? == ExperimentOutcome::Arrives)
}

pub fn measure(
    contact: &Contact<'_>,
    search: &SizeSearch<'_>,
    direction: &mut DirectionVerdict,
) -> StageResult<()> {
    search.measure(direction)?;
    if !search.can_fragment() {
        return Ok(());
    }
    // With IPv6 at an MTU of 1280, the largest whole query is dnsmasq's cap to the byte. A filter
    // and the cap then look alike, so the filter must be shown another way.
    let may_be_cap = direction.fragments == Fragments::Blocked
        && direction.limited_by == LimitedBy::FragmentFilter
        && KNOWN_CAPS.contains(&direction.whole_limit);
    if may_be_cap {
        (direction.fragments, direction.limited_by) = (Fragments::Unknown, LimitedBy::Unknown);
    }
    if contact.forms.config.crafting == Crafting::Permitted && !direction.fragments.are_lost() {
        craft(search, direction)?;
    }
    if may_be_cap {
        // A closed port can show a filter but not its absence, as one may apply to DNS alone.
        if direction.fragments == Fragments::Unknown
            && search.at_closed_port(search.filled_size())? == Some(ExperimentOutcome::Lost)
        {
            direction.fragments = Fragments::Blocked;
        }
        (direction.limited_by, direction.unknown_reason) = match direction.fragments {
            Fragments::Blocked => (LimitedBy::FragmentFilter, direction.unknown_reason),
            Fragments::Unknown => (LimitedBy::Unknown, UnknownReason::LostBelowMtu),
            _ => (LimitedBy::SizeLimit, direction.unknown_reason),
        };
    }
    Ok(())
}

/// Cuts up a query that the server is known to take.
fn craft(search: &SizeSearch<'_>, direction: &mut DirectionVerdict) -> StageResult<()> {
    let size = direction.largest.unwrap_or(0).min(ALWAYS_WHOLE).max(search.control.1);
    let experiment = |cut| search.experiment(size, SendMethod::Crafted(cut));
    if direction.fragments == Fragments::Unknown {
        if experiment(Fragmentation::None).outcome()? == ExperimentOutcome::Lost {
            return Ok(());
        }
        direction.fragments =
            experiment(Fragmentation::InOrder).fragments(search.plan.samples.0.into())?;
        direction.is_crafted = true;
    }
    if direction.fragments == Fragments::Pass {
        direction.out_of_order = match experiment(Fragmentation::LastFirst).outcome()? {
            ExperimentOutcome::Arrives => Fragments::Pass,
            // Order is to blame only if the same pieces pass in order.
            ExperimentOutcome::Lost
                if experiment(Fragmentation::InOrder).outcome()? == ExperimentOutcome::Arrives =>
            {
                Fragments::Blocked
            }
            ExperimentOutcome::Lost => Fragments::Unknown,
        };
    }
    Ok(())
}

/// Whether each of the plan's fixed sizes arrives.
pub fn fixed_sizes(search: &SizeSearch<'_>) -> StageResult<Vec<(u16, bool)>> {
    let sizes =
        search.plan.sizes.0.iter().map(|size| size.0).filter(|&size| size >= search.control.1);
    all(sizes.map(|size| {
        Ok((
            size,
            search.experiment(size, SendMethod::Udp).outcome()? == ExperimentOutcome::Arrives,
        ))
    }))
}
