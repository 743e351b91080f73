//! Weighs the problems against each other, and names the cause.

use std::cmp::Reverse;

use super::{
    clock::read_clock,
    host,
    resolver::{Consulted, ResolverJudge, disagreements},
    way,
    zone::{ZoneFindings, judge_zones},
};
use crate::explain::{
    ProblemCode,
    evidence::Evidence,
    types::{DnssecState, Explains, Fixer, Impact, Problem},
};

/// All that the rules have found.
pub struct Judgement {
    pub zones: ZoneFindings,
    /// `None` unless the resolver fails.
    pub cause: Option<Problem>,
    /// The worst first.
    pub others: Vec<Problem>,
}

/// The problems of each party, but for the resolver.
struct Suspects {
    host: Vec<Problem>,
    clock: Option<Problem>,
    /// They concern the resolver only if that runs on this host.
    way: Vec<Problem>,
    zones: Vec<Problem>,
    unfinished: Option<Problem>,
    /// That of the zones' own answer.
    dnssec: DnssecState,
}

/// The first of the worst, if that is at least `least`.
fn worst<'a>(problems: impl IntoIterator<Item = &'a Problem>, least: Impact) -> Option<Problem> {
    let serious = problems
        .into_iter()
        .filter(|problem| problem.impact >= least && problem.impact != Impact::Overrides);
    serious.min_by_key(|problem| Reverse(problem.impact)).cloned()
}

/// A resolver waits for each server that is silent, or that it cannot find.
fn costs_time(problem: &&Problem) -> bool {
    [ProblemCode::DeadServer, ProblemCode::NsNameUnresolvable].contains(&problem.code)
}

fn is_about_dnssec(problem: &&Problem) -> bool {
    problem.code.is_about_signatures_or_proofs()
}

impl Suspects {
    /// Each step needs evidence against its party. Those nearer to the user come first.
    fn cause(
        &self,
        evidence: &Evidence,
        resolver: &Consulted<'_>,
        judge: &ResolverJudge<'_>,
    ) -> Problem {
        let is_local = resolver.is_local();
        let in_its_way =
            || self.zones.iter().filter(|problem| is_local || problem.who != Fixer::You);
        let shared_way = || self.way.iter().filter(|_| is_local);
        let not_checked = || {
            self.unfinished.clone().or(self
                .zones
                .iter()
                .find(|problem| {
                    problem.code == ProblemCode::NotChecked
                        || problem.code == ProblemCode::UnsupportedAlgorithm
                            && judge.rejects_the_answer()
                })
                .cloned())
        };
        let suspects = in_its_way().filter(|problem| problem.impact == Impact::Possible).count();
        // A host without a default route may still have a forwarder on its own network.
        let is_cut_off = evidence.host.is_offline || !judge.answers_for_the_root();
        // A query with CD may have worked only because it came second, after loss or a dead server.
        let may_be_chance = suspects > 0 || shared_way().next().is_some();
        worst(&self.host, Impact::Fatal)
            .or_else(|| {
                way::no_network(evidence).filter(|_| !resolver.is_alive() || is_local && is_cut_off)
            })
            .or_else(|| judge.not_served())
            .or_else(|| self.clock.clone().filter(|_| is_local && judge.rejects_the_answer()))
            .or_else(|| worst(in_its_way(), Impact::Fatal))
            .or_else(|| judge.behind_the_stub())
            .or_else(|| worst(shared_way(), Impact::Likely).filter(|_| !judge.rejects_the_answer()))
            .or_else(|| {
                judge.own_fault().filter(|_| !resolver.was_slow() || shared_way().next().is_none())
            })
            .or_else(|| {
                worst(in_its_way().filter(is_about_dnssec), Impact::Misleading)
                    .filter(|_| judge.blames_validation())
            })
            .or_else(|| judge.wrong_clock())
            .or_else(|| worst(in_its_way(), Impact::Misleading))
            .or_else(|| self.clock.clone().filter(|_| is_local))
            .or_else(|| {
                judge
                    .validation_fault(
                        not_checked().is_none() && self.dnssec != DnssecState::Unknown,
                    )
                    .filter(|_| {
                        judge.blames_validation()
                            || !may_be_chance && !judge.answers_at_the_second_try()
                    })
            })
            .or_else(|| worst(shared_way(), Impact::Likely))
            .or_else(not_checked)
            .or_else(|| worst(shared_way(), Impact::Note).filter(|_| resolver.was_slow()))
            .or_else(|| {
                worst(in_its_way().filter(costs_time), Impact::Possible)
                    .filter(|_| resolver.was_slow())
            })
            .unwrap_or_else(|| judge.unexplained(suspects))
    }

    fn all(self) -> impl Iterator<Item = Problem> {
        self.host
            .into_iter()
            .chain(self.clock)
            .chain(self.way)
            .chain(self.zones)
            .chain(self.unfinished)
    }
}

fn is_same(one: &Problem, other: &Problem) -> bool {
    (one.code, &one.zone) == (other.code, &other.zone)
        && (one.address == other.address || !one.code.is_of_each_address() && one.zone.is_some())
}

/// `asked` is the resolver that programs here ask.
pub fn judge(evidence: &Evidence, asked: &Consulted<'_>) -> Judgement {
    let (clock, resolver) = (read_clock(evidence), &asked.at_its_source());
    let (mut zones, judge) =
        (judge_zones(evidence, &clock), ResolverJudge::new(evidence, resolver, &clock));
    if !evidence.reaches_the_root() {
        let (dnssec, problem) = judge.of_its_copy();
        zones.dnssec = dnssec;
        zones.problems.extend(problem);
    }
    // A zone's servers may ignore this host alone, as behind a VPN or in a country that they block.
    for silence in zones.problems.iter_mut().filter(|problem| {
        problem.code == ProblemCode::NoServerAnswers && resolver.response.is_some()
    }) {
        silence.message += " Your resolver has an answer, so either that is from its cache, or they ignore only this host.";
        (silence.who, silence.fix) = (
            Fixer::Unknown,
            "Run this from another network. If they are silent there too, tell the zone's owner."
                .into(),
        );
    }
    let way = [way::interception, way::packet_loss, way::silent_ip_version];
    let suspects = Suspects {
        host: [asked.problems_of_the_others(), host::problems(evidence, asked)].concat(),
        clock: clock.problem.clone(),
        way: way.iter().filter_map(|rule| rule(evidence)).collect(),
        dnssec: zones.dnssec,
        zones: std::mem::take(&mut zones.problems),
        unfinished: way::no_network(evidence)
            .filter(|_| evidence.host.is_offline)
            .or_else(|| way::unfinished(evidence)),
    };
    let cause = resolver.response.is_none().then(|| suspects.cause(evidence, resolver, &judge));
    let zones_mislead = suspects.zones.iter().any(|problem| problem.impact == Impact::Misleading);
    // Resolvers on this host often answer from its hosts file, and all know loopback's names.
    let is_answered_locally = host::is_of_loopback(&evidence.question.name)
        || resolver.is_local()
            && evidence
                .host
                .hosts_lines
                .iter()
                .any(|line| resolver.addresses().contains(&line.address));
    let disagreements =
        disagreements(evidence, resolver, zones_mislead).filter(|_| !is_answered_locally);
    let is_denied = resolver.response.as_ref().is_some_and(|response| response.answer.is_empty());
    let explains = |problem: &Problem| match (&cause, problem.impact) {
        (Some(cause), _) if cause.code == ProblemCode::NoNetwork => Explains::No,
        (Some(cause), Impact::Misleading | Impact::Likely | Impact::Fatal)
            if cause.impact < Impact::Fatal =>
        {
            Explains::Perhaps
        }
        (Some(cause), Impact::Possible) if cause.who == Fixer::Unknown => Explains::Perhaps,
        (None, Impact::Misleading) if problem.who == Fixer::ResolverOperator => Explains::Yes,
        (None, Impact::Misleading) if disagreements.as_ref().is_some_and(Vec::is_empty) => {
            Explains::Yes
        }
        (None, Impact::Misleading) if is_denied => Explains::Perhaps,
        _ => Explains::No,
    };
    let found = disagreements
        .clone()
        .into_iter()
        .flatten()
        .chain(suspects.all())
        .chain(judge.strips_signatures());
    let mut found: Vec<_> =
        found.map(|problem| Problem { explains: explains(&problem), ..problem }).collect();
    found.sort_by_key(|problem| (problem.explains, Reverse(problem.impact)));
    let mut others = Vec::<Problem>::new();
    for problem in found {
        let is_moot = cause.as_ref().is_some_and(|cause| cause.code == ProblemCode::NoNetwork)
            && problem.code == ProblemCode::NotChecked;
        if !is_moot && !cause.iter().chain(&others).any(|other| is_same(other, &problem)) {
            others.push(problem);
        }
    }
    let cause = cause.map(|cause| Problem {
        explains: if cause.who == Fixer::Unknown { Explains::Perhaps } else { Explains::Yes },
        ..cause
    });
    Judgement { zones, cause, others }
}
