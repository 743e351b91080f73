//! Sums up what single servers of a zone do wrong.

use std::{collections::BTreeSet, net::IpAddr};

use crate::{
    explain::{
        ProblemCode,
        evidence::Exchange,
        judge::problem::called,
        types::{Fixer, Impact, Problem},
    },
    wire::Name,
};

/// One thing that one server does wrong.
pub struct Symptom<'a> {
    pub code: ProblemCode,
    /// The rest of a sentence that begins with the server, and any further sentences.
    pub does: String,
    pub fix: &'static str,
    pub impact: Impact,
    pub shown_by: Vec<&'a Exchange>,
}

/// A server's name and one of its addresses.
pub type NamedAddress<'a> = (&'a Name, IpAddr);

impl Symptom<'_> {
    pub fn of_one(&self, zone: &Name, (name, address): NamedAddress<'_>) -> Problem {
        let message = format!("{name} ({address}), a server of {}, {}", called(zone), self.does);
        let problem = Problem::new(self.code, Fixer::ZoneOwner, message, self.fix);
        problem.with(self.impact).in_zone(zone).at(address).citing(self.shown_by.iter().copied())
    }
}

/// One problem for each code. `servers` are all that have answered.
pub fn sum_up(
    zone: &Name,
    servers: &[NamedAddress<'_>],
    mut found: Vec<(NamedAddress<'_>, Symptom<'_>)>,
) -> Vec<Problem> {
    let count = |servers: &mut dyn Iterator<Item = &Name>| servers.collect::<BTreeSet<_>>().len();
    let all = count(&mut servers.iter().map(|(name, _)| *name));
    found.sort_by_key(|(_, symptom)| (symptom.code, std::cmp::Reverse(symptom.impact)));
    let problem = |alike: &[(NamedAddress<'_>, Symptom<'_>)]| {
        let (server, symptom) = &alike[0];
        let mut problem = symptom.of_one(zone, *server);
        match count(&mut alike.iter().map(|((name, _), _)| *name)) {
            1 => {}
            some if some >= all => {
                problem.message = format!("Each server of {} {}", called(zone), symptom.does)
            }
            some => problem.message += &format!(" That holds for {some} of its {all} servers."),
        }
        problem.citing(alike.iter().flat_map(|(_, symptom)| symptom.shown_by.iter().copied()))
    };
    found.chunk_by(|(_, one), (_, other)| one.code == other.code).map(problem).collect()
}
