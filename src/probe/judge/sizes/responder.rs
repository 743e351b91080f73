//! The way back, weighed with replies of exact sizes from `dnsfit responder`.

use super::search::SizeSearch;
use crate::{
    path::{DirectionVerdict, Fragments, Reach, UnknownReason},
    probe::judge::{
        ProbeQuery, Purpose, SizeUnderTest, contact::Contact, experiment::StageResult,
        plan::PathPlan,
    },
    wire::{Edns, Name, OptionCode, Padding, Query, Question, RecordType},
};

/// Room for the responder's cookie in its reply, which may be no larger than the query.
const CONTROL_SIZE: u16 = 128;

/// `1400.size.dnsfit.test` asks the responder for a reply of 1400 bytes.
pub fn size_zone() -> Name {
    Name::literal("size.dnsfit.test")
}

pub fn requested_reply_size(name: &Name) -> Option<u16> {
    let label = name.labels().next().filter(|_| name.parent() == Some(size_zone()))?;
    std::str::from_utf8(label).ok()?.parse().ok()
}

fn request(size: u16, cookie: &[u8], padding: Option<Padding>) -> ProbeQuery {
    let name = size_zone().child(&size.to_string()).expect("a number is a valid label");
    let options = vec![(OptionCode::COOKIE, cookie.to_vec())];
    let edns = Edns { options, padding, ..Edns::new(size.max(4096)) };
    ProbeQuery::udp(Query::recursive(Question::new(name, RecordType::TXT), Some(edns)))
}

/// Returns whether the server is a responder. If it is not, `direction` is left alone.
pub fn measure(
    contact: &Contact<'_>,
    plan: &PathPlan,
    tcp: Option<Reach>,
    direction: &mut DirectionVerdict,
) -> StageResult<bool> {
    let (evidence, config) = (contact.evidence, contact.forms.config);
    let greeting = evidence.reply_to(&contact.forms.with_option());
    if !greeting.is_some_and(|reply| reply.has_option(OptionCode::RESPONDER)) {
        return Ok(false);
    }
    let padding = Padding { code: config.padding_code, size: CONTROL_SIZE };
    let ask = |shape| contact.ask(Purpose::ReplySize, shape);
    let welcome = ask(request(CONTROL_SIZE, &config.client_cookie, Some(padding)))?;
    let Some(cookie) = welcome.and_then(|reply| reply.cookie.as_deref()) else { return Ok(false) };
    let control = request(CONTROL_SIZE, cookie, None);
    if ask(control.clone())?.is_none_or(|reply| reply.len != CONTROL_SIZE) {
        return Ok(false);
    }
    let told_mtus = evidence.observations.iter().filter_map(|seen| seen.reply()?.responder_mtu);
    let search = SizeSearch {
        evidence,
        plan,
        server: config.server,
        family: config.family(),
        mtu: told_mtus.min().unwrap_or(evidence.route_mtu),
        tcp,
        sized: &|size| request(size, cookie, None),
        control: (control, CONTROL_SIZE),
        mark: SizeUnderTest::Reply,
    };
    search.measure(direction)?;
    let was_reassembled = (evidence.observations.iter())
        .any(|seen| seen.reply().is_some_and(|reply| reply.fragment_size.is_some()));
    if direction.fragments == Fragments::Pass && !was_reassembled {
        (direction.fragments, direction.unknown_reason) =
            (Fragments::Unknown, UnknownReason::NothingFragments);
    }
    Ok(true)
}
