//! Which resolver a program would have heard, what that has said, and after how long.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use super::extended_errors::in_words;
use crate::{
    explain::{
        ProblemCode,
        evidence::{Ending, Evidence, Exchange, Manner, Request},
        judge::data::is_same_data,
        types::{Fixer, Impact, Problem, ResolverVerdict},
    },
    input::spelling,
    wire::{
        ChainEnd, ExtendedError, Flags, Question, Rcode, Record, RecordType, Response, Sections,
    },
};

/// What one resolver has made of the question.
pub struct Consulted<'a> {
    evidence: &'a Evidence,
    pub server: SocketAddr,
    /// In each form in which it was asked.
    pub exchanges: Vec<&'a Exchange>,
    pub said: Option<&'a Exchange>,
    /// `None` unless it is an answer or a denial.
    pub response: Option<Response>,
}

impl<'a> Consulted<'a> {
    pub fn new(
        evidence: &'a Evidence,
        server: SocketAddr,
        question: &Question,
        manner: Manner,
    ) -> Self {
        let request = Request::new(server, question, manner);
        let said = evidence.said(&request);
        let sections = said
            .and_then(Exchange::whole)
            .filter(|reply| [Rcode::NOERROR, Rcode::NXDOMAIN].contains(&reply.rcode));
        let response = sections.map(|reply| {
            // Some filters clear RA in their NXDOMAIN, to mark it as their own.
            let flags = reply.flags | Flags::RA.when(reply.rcode == Rcode::NXDOMAIN);
            Response::from_sections(question, Sections { flags, ..reply.clone() })
        });
        let response = response
            .filter(|response| ![ChainEnd::Lame, ChainEnd::Circular].contains(&response.ending));
        Self { evidence, server, exchanges: evidence.all_forms(&request).collect(), said, response }
    }

    /// On the question that is being explained.
    fn at(evidence: &'a Evidence, server: SocketAddr) -> Self {
        Self::new(evidence, server, &evidence.question, Manner::Recursive)
    }

    /// The first that answers, or else the first that is alive. `None` if there are no servers.
    pub fn among(evidence: &'a Evidence, servers: &[SocketAddr]) -> Option<Self> {
        let all = servers.iter().map(|&server| Self::at(evidence, server));
        all.min_by_key(|one| (one.response.is_none(), !one.is_alive()))
    }

    /// The server behind systemd-resolved, if that only passes on what this one says. Otherwise itself.
    pub fn at_its_source(&self) -> Self {
        let question = &self.evidence.question;
        let says_the_same = |behind: &Self| match (&self.response, &behind.response) {
            (Some(own), Some(other)) => is_same_data(question, own, other),
            (own, other) => own.is_none() && other.is_none() && behind.is_alive(),
        };
        let behind = Self::among(self.evidence, &self.evidence.host.behind_the_stub);
        behind
            .filter(|behind| self.is_stub() && says_the_same(behind))
            .unwrap_or_else(|| self.on(question, Manner::Recursive))
    }

    /// The same resolver, on another question.
    pub fn on(&self, question: &Question, manner: Manner) -> Self {
        Self::new(self.evidence, self.server, question, manner)
    }

    pub fn name(&self) -> String {
        spelling(self.server)
    }

    pub fn is_alive(&self) -> bool {
        self.evidence.has_heard(self.server)
    }

    pub fn is_local(&self) -> bool {
        self.evidence.host.local_resolvers.contains(&self.server)
    }

    pub fn is_stub(&self) -> bool {
        self.evidence.host.stub == Some(self.server)
    }

    pub fn rcode(&self) -> Option<Rcode> {
        self.said?.rcode()
    }

    pub fn extended_errors(&self) -> impl Iterator<Item = &'a ExtendedError> + use<'a> {
        self.said.and_then(Exchange::reply).into_iter().flat_map(|reply| &reply.extended_errors)
    }

    pub fn errors_in_words(&self) -> Vec<String> {
        self.extended_errors().map(in_words).collect()
    }

    pub fn addresses(&self) -> Vec<IpAddr> {
        self.response
            .iter()
            .flat_map(|response| &response.answer)
            .filter_map(Record::address)
            .collect()
    }

    pub fn verdict(&self) -> ResolverVerdict {
        match &self.response {
            Some(response) if response.rcode == Rcode::NXDOMAIN => ResolverVerdict::DoesNotExist,
            Some(_) => ResolverVerdict::Resolves,
            None => ResolverVerdict::Fails,
        }
    }

    pub fn outcome(&self) -> String {
        let kind =
            self.exchanges.first().map_or(RecordType::A, |first| first.request.question.kind);
        let is_wanted = |record: &&Record| [record.kind, RecordType::ANY].contains(&kind);
        match (&self.response, self.rcode()) {
            (Some(response), Some(Rcode::NOERROR)) => {
                match response.answer.iter().filter(is_wanted).count() {
                    0 => format!("no {kind} records"),
                    1 => "1 record".into(),
                    count => format!("{count} records"),
                }
            }
            (None, Some(Rcode::NOERROR)) => "no recursion".into(),
            (_, Some(rcode)) => match self.extended_errors().next() {
                Some(error) => format!("{rcode}, extended error {}", error.code),
                None => rcode.to_string(),
            },
            _ if self.exchanges.iter().any(|exchange| exchange.is_truncated()) => {
                "truncated, and TCP fails".into()
            }
            _ => match self.exchanges.first().map(|first| &first.ending) {
                Some(Ending::Damaged) => "damaged replies".into(),
                Some(Ending::Unreachable) => "unreachable".into(),
                Some(Ending::Connection(cause)) => cause.to_string(),
                _ => "no reply".into(),
            },
        }
    }

    /// From its first query to its last word, or to the time that a program gives it.
    fn took(&self) -> Duration {
        let start =
            self.exchanges.iter().map(|exchange| exchange.sent_at).min().unwrap_or_default();
        let is_prompt = |first: &&Exchange| !matches!(first.ending, Ending::Silence | Ending::Open);
        let last = self.said.or(self.exchanges.first().copied().filter(is_prompt));
        last.map_or(self.evidence.host.options.timeout, |last| {
            (last.sent_at + last.took).saturating_sub(start)
        })
    }

    /// As it is when its queries are lost.
    pub fn was_slow(&self) -> bool {
        self.took() > Duration::from_secs(1)
    }

    /// The resolvers that a program tries before this one.
    fn passed_over(&self) -> impl Iterator<Item = Self> + use<'a, '_> {
        let before =
            self.evidence.host.resolvers.iter().take_while(|server| **server != self.server);
        before.map(|&server| Self::at(self.evidence, server))
    }

    /// What a program waits.
    pub fn elapsed(&self) -> Duration {
        self.passed_over().map(|earlier| earlier.took()).sum::<Duration>() + self.took()
    }

    /// Of those that a program may try first: the earlier ones, and with `rotate` all.
    pub fn problems_of_the_others(&self) -> Vec<Problem> {
        let host = &self.evidence.host;
        let (place, lookups) = match host.options.rotates {
            true => ("takes turns with", "Each lookup that begins there"),
            false => ("comes before", "Each lookup"),
        };
        let problem = |earlier: Self| {
            let (name, said, next) = (earlier.name(), earlier.outcome(), self.name());
            let problem = if earlier.is_alive() {
                let message = format!(
                    "{name} {place} {next} in /etc/resolv.conf, and fails ({said}). Programs that ask only the first fail too."
                );
                Problem::new(
                    ProblemCode::FailingResolver,
                    Fixer::Unknown,
                    message,
                    format!("Run dnsfit explain with --resolver {name} to see why."),
                )
            } else {
                let cost = match earlier.took().as_secs() {
                    0 => String::new(),
                    seconds => format!(" {lookups} waits {seconds} s for it."),
                };
                let message = format!(
                    "{name} {place} {next} in /etc/resolv.conf, and does not answer ({said}).{cost}"
                );
                Problem::new(
                    ProblemCode::DeadResolver,
                    Fixer::You,
                    message,
                    format!(
                        "Remove {name} from /etc/resolv.conf, or from the network settings that write that file."
                    ),
                )
            };
            problem.with(Impact::Overrides).at(earlier.server.ip()).citing(earlier.exchanges)
        };
        let later = host.resolvers.iter().skip_while(|server| **server != self.server).skip(1);
        let later = later.map(|&server| Self::at(self.evidence, server)).filter(|later| {
            host.options.rotates && self.response.is_some() && later.response.is_none()
        });
        self.passed_over().chain(later).map(problem).collect()
    }

    /// One that it is to blame for, and that its own replies show.
    pub fn problem(&self, code: ProblemCode, message: impl Into<String>, fix: &str) -> Problem {
        let fix = if self.is_local() {
            format!("{fix} The resolver runs on this host.")
        } else {
            fix.into()
        };
        Problem::new(code, Fixer::ResolverOperator, message, fix)
            .at(self.server.ip())
            .citing(self.exchanges.iter().copied())
    }
}
