//! Holds each server's replies to the RFCs.

use std::collections::HashSet;

use super::{
    disagreement,
    symptom::{NamedAddress, Symptom, sum_up},
};
use crate::{
    explain::{
        ProblemCode,
        evidence::{Evidence, Exchange, Form, Manner, Request, Visit},
        types::{Impact, Problem},
    },
    iterate::ReplyKind,
    wire::{Flags, Name, Question, Rcode, Record, RecordType, Sections},
};

const ANSWER_EVERY_TYPE: &str = "Make the servers give an empty answer for types that they do not have (RFC 8906). Load balancers often have this bug.";
const GIVE_OWN_SOA: &str = "Make the servers put this zone's SOA record in each negative answer (RFC 2308). A load balancer must be set up for this zone, and not for its parent.";
const UPDATE: &str = "Update the server, or the load balancer that answers for it.";

/// All that one address has been asked as a server of one zone.
pub struct ServerReplies<'a> {
    pub evidence: &'a Evidence,
    pub visit: &'a Visit,
    pub exchanges: Vec<&'a Exchange>,
}

fn has(reply: &Sections, owner: &Name, kind: RecordType) -> bool {
    reply.answer.iter().any(|record| record.owner == *owner && record.kind == kind)
}

impl<'a> ServerReplies<'a> {
    /// `None` unless it has answered the visit's question, or the same name for type A.
    pub fn of(
        evidence: &'a Evidence,
        visit: &'a Visit,
        (_, address): NamedAddress<'_>,
    ) -> Option<Self> {
        let (zone, request) = (visit.zone(), Request::iterative(address, &visit.question));
        let for_a = request.about(&visit.question.name, RecordType::A);
        evidence.usable(zone, &request).or(evidence.usable(zone, &for_a))?;
        let is_own = |exchange: &&Exchange| {
            let Request { server, question, manner, .. } = &exchange.request;
            let is_in_a_child = evidence
                .delegations
                .keys()
                .any(|child| child.is_below(zone) && question.name.is_within(child));
            let is_on_the_way =
                visit.question.name.is_within(&question.name) && question.name.is_within(zone);
            (*server, *manner) == (request.server, Manner::Iterative)
                && is_on_the_way
                && if question.kind == RecordType::DS {
                    *question == visit.question
                } else {
                    !is_in_a_child
                }
        };
        Some(Self {
            evidence,
            visit,
            exchanges: evidence.exchanges.iter().filter(is_own).collect(),
        })
    }

    fn zone(&self) -> &'a Name {
        self.visit.zone()
    }

    /// Answers and denials, but no referrals or errors.
    pub fn answers(&self) -> impl Iterator<Item = (&'a Exchange, &'a Sections)> + use<'a, '_> {
        let is_answer = |exchange: &&&Exchange| {
            matches!(exchange.usable(self.zone()), Some(ReplyKind::Answer(_)))
        };
        self.exchanges
            .iter()
            .filter(is_answer)
            .filter_map(|exchange| Some((*exchange, exchange.whole()?)))
    }

    /// The reply for the visit's name with type A, if that shows that the name exists.
    pub fn for_a(&self) -> Option<(&'a Exchange, &'a Sections)> {
        let question = Question::new(self.visit.question.name.clone(), RecordType::A);
        self.answers().find(|(exchange, _)| exchange.request.question == question)
    }

    /// Those for the same name with other types, less any that another form has made good.
    fn for_other_types(&self) -> impl Iterator<Item = &'a Exchange> + use<'a, '_> {
        self.exchanges.iter().copied().filter(|exchange| {
            let Request { question, form, .. } = &exchange.request;
            let best = self.evidence.usable(self.zone(), &exchange.request);
            question.name == self.visit.question.name
                && question.kind != RecordType::A
                && *form != Form::MixedCase
                && best.is_none_or(|best| best.id == exchange.id)
        })
    }

    /// `impact` if the exchange is for the visit's own question, since others are not in its way.
    pub fn symptom(
        &self,
        code: ProblemCode,
        does: String,
        fix: &'static str,
        impact: Impact,
        shown_by: Vec<&'a Exchange>,
    ) -> Symptom<'a> {
        let is_in_the_way = shown_by[0].request.question == self.visit.question;
        Symptom {
            code,
            does,
            fix,
            impact: if is_in_the_way { impact } else { Impact::Harmless },
            shown_by,
        }
    }

    fn other_type(&self, other: &'a Exchange) -> Option<Symptom<'a>> {
        let ((for_a, addresses), Question { name, kind, .. }) =
            (self.for_a()?, &other.request.question);
        let takes_edns = self
            .evidence
            .find(&for_a.request.by(Form::Edns))
            .is_some_and(|first| first.usable(self.zone()).is_some());
        let is_comparable = takes_edns == (other.request.form != Form::NoEdns);
        // These stand beside an alias, wrongly or not.
        let is_exempt = [
            RecordType::NS,
            RecordType::SOA,
            RecordType::DNSKEY,
            RecordType::NSEC,
            RecordType::RRSIG,
        ]
        .contains(kind);
        let is_alias = has(addresses, name, RecordType::CNAME);
        let (code, does, impact) = match other.whole() {
            // Those are told with the server's health.
            _ if other.request.question == self.visit.question
                && other.usable(self.zone()).is_none() =>
            {
                return None;
            }
            _ if !is_comparable && other.usable(self.zone()).is_none() => return None,
            None if other.is_unanswered()
                && [Form::Edns, Form::NoEdns].contains(&other.request.form) =>
            {
                (
                    ProblemCode::QueryDropped,
                    format!(
                        "answers for {name} with type A, and drops the query for {kind}. Programs that ask for both may wait."
                    ),
                    Impact::Likely,
                )
            }
            Some(reply) if !reply.rcode.is_about_the_name() => (
                ProblemCode::TypeRejected,
                format!("answers for {name} with type A, and gives {} for {kind}.", reply.rcode),
                Impact::Likely,
            ),
            Some(reply)
                if reply.rcode == Rcode::NXDOMAIN
                    && reply.answer.is_empty()
                    && !addresses.answer.is_empty() =>
            {
                let does = format!(
                    "wrongly says that {name} does not exist when it is asked for {kind}. Resolvers remember that, so lookups of the address fail now and then."
                );
                return Some(Symptom {
                    code: ProblemCode::TypeDeniesName,
                    does,
                    fix: ANSWER_EVERY_TYPE,
                    impact: Impact::Misleading,
                    shown_by: vec![other, for_a],
                });
            }
            Some(reply)
                if *kind != RecordType::ANY
                    && reply.answer.iter().any(|record| record.kind == RecordType::A) =>
            {
                (
                    ProblemCode::WrongTypeAnswered,
                    format!("gives an A record when it is asked for {kind}."),
                    Impact::Likely,
                )
            }
            Some(reply)
                if !is_exempt
                    && is_alias != has(reply, name, RecordType::CNAME)
                    && other.usable(self.zone()).is_some() =>
            {
                let does = format!(
                    "says that {name} is an alias for only one of the types A and {kind}, so a resolver's answer depends on what it was asked first."
                );
                return Some(Symptom {
                    code: ProblemCode::AliasForSomeTypes,
                    does,
                    fix: "Have it give the CNAME record for every type.",
                    impact: Impact::Misleading,
                    shown_by: vec![other, for_a],
                });
            }
            _ => return None,
        };
        Some(self.symptom(code, does, ANSWER_EVERY_TYPE, impact, vec![other, for_a]))
    }

    fn denial(&self, exchange: &'a Exchange, reply: &Sections) -> Option<Symptom<'a>> {
        let name = &exchange.request.question.name;
        let (code, does) = match reply
            .authority
            .iter()
            .find(|record| record.kind == RecordType::SOA)
        {
            _ if !reply.answer.is_empty() && !reply.has_authority(RecordType::SOA) => return None,
            None => (
                ProblemCode::DenialWithoutSoa,
                format!(
                    "gives no SOA record in its negative answer for {}. Resolvers cannot cache such an answer, and some take it for an error.",
                    exchange.request.question
                ),
            ),
            Some(soa)
                if self.zone().is_below(&soa.owner)
                    && reply.answer.iter().all(|alias| {
                        alias.target().is_none_or(|target| target.is_within(self.zone()))
                    })
                    || reply.answer.is_empty() && !name.is_within(&soa.owner) =>
            {
                (
                    ProblemCode::DenialWithWrongSoa,
                    format!(
                        "names the wrong zone in its negative answer for {}: the SOA record is that of {}. BIND rejects such a reply.",
                        exchange.request.question, soa.owner
                    ),
                )
            }
            Some(_) => return None,
        };
        Some(self.symptom(code, does, GIVE_OWN_SOA, Impact::Likely, vec![exchange]))
    }

    fn empty_non_terminal(&self, exchange: &'a Exchange, reply: &Sections) -> Option<Symptom<'a>> {
        let (above, name) = (&exchange.request.question.name, &self.visit.question.name);
        let shows_more = |other: &&Exchange| match other.usable(self.zone()) {
            Some(ReplyKind::Answer(response)) => !response.answer.is_empty(),
            kind => kind.is_some(),
        };
        let below = self
            .evidence
            .usable(self.zone(), &exchange.request.about(name, RecordType::A))
            .filter(shows_more)?;
        let is_denied = reply.rcode == Rcode::NXDOMAIN
            && reply.answer.is_empty()
            && exchange.request.question.kind == RecordType::A;
        (is_denied && name.is_below(above)).then(|| Symptom {
            code: ProblemCode::EmptyNonTerminalDenied,
            does: format!("says that {above} does not exist, though {name} is below it. Resolvers that ask a label at a time may stop there."),
            fix: "Have it give an empty NOERROR for a name that has others below it (RFC 8020).",
            impact: Impact::Misleading,
            shown_by: vec![exchange, below],
        })
    }

    fn form(&self, exchange: &'a Exchange, reply: &Sections) -> Vec<Symptom<'a>> {
        let (mut seen, zone) = (HashSet::new(), self.zone());
        let repeats = reply
            .answer
            .iter()
            .any(|record| !seen.insert((&record.owner, record.kind, &record.data)));
        let is_data = |record: &&Record| record.owner == self.visit.question.name;
        let has_no_ttl = exchange.request.question == self.visit.question
            && reply.answer.iter().filter(is_data).any(|record| record.ttl == 0);
        let found = [
            (
                !reply.flags.has(Flags::AA),
                ProblemCode::NoAa,
                "answers without the AA flag, so some resolvers take it for lame.",
                UPDATE,
                Impact::Likely,
            ),
            (
                repeats,
                ProblemCode::RepeatedRecords,
                "gives the same record twice in one answer (RFC 2181).",
                UPDATE,
                Impact::Possible,
            ),
            (
                has_no_ttl,
                ProblemCode::ZeroTtl,
                "gives records with a TTL of 0, so every lookup must go all the way to it.",
                "Give the records a TTL of at least a few seconds.",
                Impact::Possible,
            ),
        ];
        let found = found.into_iter().filter(|(is_there, ..)| *is_there);
        let mut symptoms: Vec<_> = found
            .map(|(_, code, does, fix, impact)| {
                self.symptom(code, does.into(), fix, impact, vec![exchange])
            })
            .collect();
        if has(reply, zone, RecordType::CNAME) {
            let does = format!(
                "has an alias (CNAME) at {zone} itself, beside its SOA and NS records. A resolver that has kept the alias may lose those."
            );
            let fix =
                "Replace that CNAME with address records, or with your provider's ALIAS feature.";
            let impact = if *zone == self.visit.question.name {
                Impact::Misleading
            } else {
                Impact::Possible
            };
            symptoms.push(Symptom {
                code: ProblemCode::AliasAtApex,
                does,
                fix,
                impact,
                shown_by: vec![exchange],
            });
        }
        symptoms
    }

    fn bytes(&self) -> impl Iterator<Item = Symptom<'a>> + use<'a, '_> {
        let symptom = |code, does: &str, exchange| Symptom {
            code,
            does: does.into(),
            fix: UPDATE,
            impact: Impact::Likely,
            shown_by: vec![exchange],
        };
        self.exchanges.iter().filter_map(|&exchange| Some((exchange, exchange.reply()?))).flat_map(move |(exchange, reply)| {
            let case = (!reply.keeps_case).then(|| symptom(ProblemCode::CaseNotKept, "changes the capitals in the question that it repeats. Resolvers that vary them against forgery may reject that.", exchange));
            let trailing = (reply.trailing_bytes > 0).then(|| symptom(ProblemCode::TrailingBytes, "sends stray bytes after the end of its reply, which some resolvers reject.", exchange));
            case.into_iter().chain(trailing)
        })
    }

    fn symptoms(&self) -> Vec<Symptom<'a>> {
        let mut symptoms: Vec<_> =
            self.for_other_types().filter_map(|other| self.other_type(other)).collect();
        // Its false NXDOMAIN is the fault, and not what that lacks.
        let denies_by_type =
            symptoms.iter().any(|symptom| symptom.code == ProblemCode::TypeDeniesName);
        for (exchange, reply) in self.answers() {
            symptoms
                .extend(self.denial(exchange, reply).filter(|_| {
                    !denies_by_type || exchange.request.question.kind == RecordType::A
                }));
            symptoms.extend(self.empty_non_terminal(exchange, reply));
            symptoms.extend(self.form(exchange, reply));
        }
        symptoms.extend(self.bytes());
        symptoms
    }
}

pub fn problems(evidence: &Evidence, visit: &Visit) -> Vec<Problem> {
    let (mut answering, mut found) = (Vec::new(), Vec::new());
    for server in evidence.servers_of(visit) {
        if let Some(replies) = ServerReplies::of(evidence, visit, server) {
            answering.push(server);
            found.extend(replies.symptoms().into_iter().map(|symptom| (server, symptom)));
        }
    }
    let mut problems = sum_up(visit.zone(), &answering, found);
    problems.extend(disagreement::problem(evidence, visit, &answering));
    problems
}
