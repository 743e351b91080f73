//! The way to the server, weighed with padded queries.

use super::scale::{ALWAYS_WHOLE, KNOWN_CAPS, Scale};
use crate::{
    path::{Course, Doubt, Fragments, LimitedBy, Reach},
    probe::judge::{
        Crafting, Mark, Purpose, Via,
        contact::{Contact, Forms},
        fate::{Fate, Step, all},
        plan::PathPlan,
    },
    wire::{Class, Cut, Flags},
};

/// Calls `use_scale` with the scale for this direction, whose queries ask `forms`' question.
pub fn with_scale<T>(
    contact: &Contact<'_>,
    forms: &Forms<'_>,
    plan: &PathPlan,
    tcp: Option<Reach>,
    use_scale: impl FnOnce(&Scale<'_>) -> T,
) -> T {
    // A forwarder makes a query wait for a like one that is under way, and so would lose each
    // control with the padded query before it. AD sets the two apart.
    let may_forward = contact.reply.flags.has(Flags::RA) && forms.question.class == Class::IN;
    let sized = |size| {
        let mut shape = forms.padded(size);
        shape.query.flags = shape.query.flags | Flags::AD.when(may_forward);
        shape
    };
    use_scale(&Scale {
        evidence: contact.evidence,
        plan,
        server: forms.brief.server,
        family: forms.brief.family(),
        mtu: contact.evidence.route_mtu,
        tcp,
        sized: &sized,
        control: (forms.with_option(), forms.smallest_padded_len()),
        mark: Mark::Query,
    })
}

/// A forwarder passes padded queries on, and may lose them on its own way out. Returns whether one
/// of the `lost` size arrives with a question that the server answers itself.
pub fn is_lost_behind_server(contact: &Contact<'_>, lost: u16) -> Step<bool> {
    const FAILURES: usize = 2;
    let local = contact.forms.local();
    if !contact.reply.flags.has(Flags::RA) || local.question == contact.forms.question {
        return Ok(false);
    }
    let experiment = contact.experiment(Purpose::Forwarding, local.padded(lost), 1);
    Ok(experiment.fate_after(FAILURES)? == Fate::Arrives)
}

pub fn measure(contact: &Contact<'_>, scale: &Scale<'_>, course: &mut Course) -> Step<()> {
    scale.measure(course)?;
    if !scale.can_fragment() {
        return Ok(());
    }
    // With IPv6 at an MTU of 1280, the largest whole query is dnsmasq's cap to the byte. A filter
    // and the cap then look alike, so the filter must be shown another way.
    let may_be_cap = course.fragments == Fragments::Blocked
        && course.limited_by == LimitedBy::FragmentFilter
        && KNOWN_CAPS.contains(&course.whole_limit);
    if may_be_cap {
        (course.fragments, course.limited_by) = (Fragments::Unknown, LimitedBy::Unknown);
    }
    if contact.forms.brief.crafting == Crafting::Permitted && !course.fragments.are_lost() {
        craft(scale, course)?;
    }
    if may_be_cap {
        // A closed port can show a filter but not its absence, as one may apply to DNS alone.
        if course.fragments == Fragments::Unknown
            && scale.at_closed_port(scale.filled_size())? == Some(Fate::Lost)
        {
            course.fragments = Fragments::Blocked;
        }
        (course.limited_by, course.doubt) = match course.fragments {
            Fragments::Blocked => (LimitedBy::FragmentFilter, course.doubt),
            Fragments::Unknown => (LimitedBy::Unknown, Doubt::LostBelowMtu),
            _ => (LimitedBy::SizeLimit, course.doubt),
        };
    }
    Ok(())
}

/// Cuts up a query that the server is known to take.
fn craft(scale: &Scale<'_>, course: &mut Course) -> Step<()> {
    let size = course.largest.unwrap_or(0).min(ALWAYS_WHOLE).max(scale.control.1);
    let experiment = |cut| scale.experiment(size, Via::Crafted(cut));
    if course.fragments == Fragments::Unknown {
        if experiment(Cut::None).fate()? == Fate::Lost {
            return Ok(());
        }
        course.fragments = experiment(Cut::InOrder).fragments(scale.plan.samples.0.into())?;
        course.is_crafted = true;
    }
    if course.fragments == Fragments::Pass {
        course.out_of_order = match experiment(Cut::LastFirst).fate()? {
            Fate::Arrives => Fragments::Pass,
            // Order is to blame only if the same pieces pass in order.
            Fate::Lost if experiment(Cut::InOrder).fate()? == Fate::Arrives => Fragments::Blocked,
            Fate::Lost => Fragments::Unknown,
        };
    }
    Ok(())
}

/// Whether each of the plan's fixed sizes arrives.
pub fn fixed_sizes(scale: &Scale<'_>) -> Step<Vec<(u16, bool)>> {
    let sizes =
        scale.plan.sizes.0.iter().map(|size| size.0).filter(|&size| size >= scale.control.1);
    all(sizes.map(|size| Ok((size, scale.experiment(size, Via::Udp).fate()? == Fate::Arrives))))
}
