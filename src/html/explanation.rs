//! The page of `dnsfit explain`.

use std::net::{IpAddr, SocketAddr};

use maud::{Markup, html};

use super::{
    card::{Card, Tone, cards, evidence},
    chain::{Station, chain},
    evidence::{commands_for_steps, table_of_steps},
    page::{Page, in_full},
};
use crate::{
    explain::{
        Detail, DnssecState, Explains, Explanation, Fixer, Impact, Problem, ProblemCode,
        ResolverVerdict, Step, StepOutcome, ZoneReport, evidence::ExchangeId,
    },
    input::{Server, spelling},
};

/// These are faults of the link from the parent, and not of the zone's own servers or records.
const OF_THE_DELEGATION: [ProblemCode; 4] = [
    ProblemCode::DsMatchesNoKey,
    ProblemCode::LameDelegation,
    ProblemCode::MissingGlue,
    ProblemCode::DelegationLoop,
];

fn tone(problem: &Problem) -> Tone {
    match problem.impact {
        _ if problem.explains == Explains::Yes => Tone::Fault,
        Impact::Note | Impact::Remark => Tone::Plain,
        _ => Tone::Warning,
    }
}

fn without_last_dot(name: &str) -> &str {
    if name == "." { "The root" } else { name.trim_end_matches('.') }
}

fn state(tone: Tone, sound: &str) -> String {
    match tone {
        Tone::Fault => "The fault is here",
        Tone::Warning => "Has a warning",
        Tone::Plain | Tone::Sound => sound,
    }
    .into()
}

/// An explanation, as it is drawn.
struct Picture<'a>(&'a Explanation);

impl Picture<'_> {
    fn problems(&self) -> impl Iterator<Item = &Problem> {
        let warnings = self.0.warnings.iter().filter(|warning| warning.impact != Impact::Repeats);
        self.0.cause.iter().chain(warnings).chain(&self.0.notes)
    }

    fn worst(&self, is_meant: impl Fn(&Problem) -> bool) -> Option<Tone> {
        self.problems()
            .filter(|problem| is_meant(problem))
            .map(tone)
            .filter(|tone| *tone != Tone::Plain)
            .min()
    }

    /// What the parent says, if the problem is that the zone does not match it.
    fn referral_for(&self, problem: &Problem) -> Option<ExchangeId> {
        let zone = problem.zone.as_ref().filter(|_| OF_THE_DELEGATION.contains(&problem.code))?;
        let [parent, _] = self.0.zones.array_windows().find(|[_, child]| child.zone == *zone)?;
        let is_it = |step: &&Step| {
            step.zone == parent.zone
                && step.outcome == StepOutcome::Referral
                && step.question.contains(zone.trim_end_matches('.'))
        };
        self.0
            .steps
            .iter()
            .find(is_it)
            .map(|step| step.id)
            .filter(|id| !problem.evidence.contains(id))
    }

    fn address(&self, zone: &ZoneReport, address: IpAddr) -> Markup {
        use StepOutcome::*;
        let mut steps = self
            .0
            .steps
            .iter()
            .filter(|step| {
                step.zone == zone.zone && step.address == address && step.outcome != NotAwaited
            })
            .peekable();
        let blamed = self.worst(|problem| {
            problem.zone.as_ref() == Some(&zone.zone)
                && problem.address == Some(address)
                && !OF_THE_DELEGATION.contains(&problem.code)
        });
        let (tone, said) = match steps.peek().map(|first| first.outcome) {
            None => (Tone::Plain, "not asked"),
            Some(_)
                if steps
                    .any(|step| [Answer, Referral, NoData, NoSuchName].contains(&step.outcome)) =>
            {
                blamed.map_or((Tone::Sound, "answers"), |tone| (tone, "answers, with a problem"))
            }
            Some(Lame) => (Tone::Fault, "does not serve the zone"),
            Some(Error | Truncated) => (Tone::Fault, "fails"),
            Some(_) => (Tone::Fault, "no reply"),
        };
        html! { " " (address) " " @if tone == Tone::Plain { span.faint { (said) } } @else { (tone.mark(said)) } }
    }

    fn zone(&self, index: usize, zone: &ZoneReport) -> Station {
        let is_own = |problem: &Problem| problem.zone.as_ref() == Some(&zone.zone);
        let of_link =
            self.worst(|problem| is_own(problem) && OF_THE_DELEGATION.contains(&problem.code));
        let sound = if zone.addresses_answering > 0 && of_link.is_none() {
            Tone::Sound
        } else {
            Tone::Plain
        };
        let tone = self
            .worst(|problem| is_own(problem) && !OF_THE_DELEGATION.contains(&problem.code))
            .unwrap_or(sound);
        let tags = |tags: &[u16]| tags.iter().map(u16::to_string).collect::<Vec<_>>().join(", ");
        let by = match (index, &zone.ds_tags[..]) {
            (0, _) => "Lookups begin at the root".into(),
            (_, []) => "Delegated, with no DS record".into(),
            (_, vouched) => format!("Delegated, with a DS record for key {}", tags(vouched)),
        };
        let dnssec = match zone.dnssec {
            DnssecState::Secure => "Signed, and valid",
            DnssecState::Insecure => "Not signed",
            DnssecState::Bogus => "Does not validate",
            DnssecState::Unknown => "DNSSEC unknown",
        };
        let is_asked = |address: &IpAddr| {
            self.0.steps.iter().any(|step| step.zone == zone.zone && step.address == *address)
        };
        // The root and the top-level domains are only sampled.
        let is_sampled = zone.zone.matches('.').count() < 2;
        let servers = zone
            .servers
            .iter()
            .filter(|server| !is_sampled || server.addresses.iter().any(is_asked));
        let details = html! {
            @for server in servers.take(13) {
                p {
                    (without_last_dot(&server.name)) ":"
                    @for &address in &server.addresses { (self.address(zone, address)) }
                    @if server.addresses.is_empty() { span.faint { " no address is known" } }
                }
            }
            @if !zone.key_tags.is_empty() {
                p.faint { "Keys: " (tags(&zone.key_tags)) @if let Some(bytes) = zone.key_set_bytes { ", in a reply of " (bytes) " bytes" } }
            }
        };
        let link = of_link.map_or((Tone::Plain, by.clone()), |tone| {
            (tone, format!("{by}. {}.", state(tone, "")))
        });
        Station {
            link: Some(link),
            tone,
            title: without_last_dot(&zone.zone).into(),
            state: state(tone, dnssec),
            details,
        }
    }

    fn stations(&self) -> Vec<Station> {
        let resolver = &self.0.resolver;
        let near = |title: String, who, link, details| {
            // A dead resolver may be the user's to replace, and is still where the fault is.
            let place = |problem: &Problem| match problem.address == Some(resolver.address) {
                true => Fixer::ResolverOperator,
                false => problem.who,
            };
            let tone = self
                .worst(|problem| place(problem) == who && problem.zone.is_none())
                .unwrap_or(Tone::Plain);
            Station { link, tone, title, state: state(tone, ""), details }
        };
        let host = near("This host and its network".into(), Fixer::You, None, html! {});
        let title =
            format!("Resolver {}", spelling(SocketAddr::new(resolver.address, resolver.port)));
        let said = html! { p { "Its reply: " (resolver.outcome) } };
        let resolver =
            near(title, Fixer::ResolverOperator, Some((Tone::Plain, "Asks".into())), said);
        let zones = self.0.zones.iter().enumerate().map(|(index, zone)| self.zone(index, zone));
        [host, resolver].into_iter().chain(zones).collect()
    }
}

/// `servers` are the user's resolvers, as they were spelled.
pub fn of_explanation(explanation: &Explanation, servers: &[Server]) -> Page {
    let Explanation { name, kind, resolver, .. } = explanation;
    let (picture, steps) =
        (Picture(explanation), resolver.steps.iter().chain(&explanation.steps).collect::<Vec<_>>());
    let card = |problem: &Problem| {
        let is_cause = explanation.cause.as_ref().is_some_and(|cause| std::ptr::eq(cause, problem));
        let lacks_own = is_cause && !steps.iter().any(|step| problem.evidence.contains(&step.id));
        let of_the_resolver = resolver.steps.iter().filter(|_| lacks_own).map(|step| step.id);
        let cited: Vec<_> = problem.evidence.iter().copied().chain(of_the_resolver).collect();
        Card {
            tone: if is_cause { Tone::Fault } else { tone(problem) },
            label: explanation.label(problem),
            message: explanation.message(problem),
            fixer: explanation.fixer(problem),
            fix: if problem.fix == "Nothing." { String::new() } else { problem.fix.clone() },
            commands: html! {
            (commands_for_steps(&steps, picture.referral_for(problem).as_slice(), servers))
            (commands_for_steps(&steps, &cited, servers))
            },
        }
    };
    let all: Vec<_> = picture.problems().map(card).collect();
    let first = all
        .iter()
        .take_while(|card| card.tone == Tone::Fault)
        .count()
        .max(usize::from(all.first().is_some_and(|card| card.tone == Tone::Warning)));
    let (urgent, others) = all.split_at(first);
    let answers =
        [("The resolver gives", &resolver.answer), ("The zone gives", &explanation.authoritative)];
    let body = html! {
        (cards(urgent))
        h2 { "The way to the name" }
        (chain(picture.stations()))
        dl {
            @for (title, answer) in answers {
                dt { (title) } dd { (answer.as_ref().map_or("no answer".into(), |answer| answer.to_text(kind, Detail::All))) }
            }
            @for error in &resolver.extended_errors { dt { "The resolver says" } dd { (error) } }
        }
        @if !others.is_empty() { h2 { "Other findings" } (cards(others)) }
        (evidence(&all, table_of_steps(&steps)))
    };
    let verdict = match explanation.verdict {
        ResolverVerdict::Fails => "cannot be looked up",
        _ if explanation.warnings.iter().any(|warning| warning.explains == Explains::Yes) => {
            "gets an answer that is not its zone's"
        }
        ResolverVerdict::Resolves => "resolves",
        ResolverVerdict::DoesNotExist => "does not exist",
    };
    let questions = resolver
        .steps
        .iter()
        .filter_map(|step| step.question.rsplit_once('/'))
        .map(|(name, _)| name);
    let is_variant =
        |other: &&str| other.split('.').next() == name.split('.').next() && !other.is_empty();
    Page {
        command: "explain",
        headline: format!("{} (type {kind}) {verdict}.", without_last_dot(name)),
        body,
        servers: resolver
            .steps
            .iter()
            .map(|step| spelling(step.server))
            .chain(servers.iter().map(in_full))
            .collect(),
        asked: questions
            .filter(is_variant)
            .chain([name.as_str()])
            .map(|name| without_last_dot(name).into())
            .collect(),
    }
}
