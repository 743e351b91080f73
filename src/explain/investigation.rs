//! Runs the survey, and gets the judge what else it wants.

use std::{collections::HashMap, net::SocketAddr, sync::Arc, time::Duration};

use futures_util::future::{join_all, join3};

use super::{
    evidence::{Evidence, Form, Host, Manner, Request, Trail, Wanted},
    explanation::explanation,
    judge::{Consulted, judge, wanted_of_the_resolver, wanted_of_zones},
    survey::{Progress, Survey, ask_resolver, check_path, consult_resolvers, search, walk},
    types::Explanation,
};
use crate::{
    dnssec::TrustAnchors,
    input::NameForm,
    iterate::RootHints,
    net::{self, sys, tls::TlsClient},
    wire::{Name, Question, Rcode},
};

/// A chain of trust may take a round for each label of an ip6.arpa name.
const MAX_ROUNDS: usize = 48;
/// BIND keeps a failure for a second.
const FAILURE_MEMORY: Duration = Duration::from_millis(1100);

/// What to explain, and with what.
pub struct Inquiry {
    pub question: Question,
    pub form: NameForm,
    pub host: Host,
    /// For those of the host's resolvers that are asked by TLS or HTTPS.
    pub encrypted: HashMap<SocketAddr, TlsClient>,
    pub hints: RootHints,
    pub anchors: TrustAnchors,
    pub unix_time: u64,
}

impl Inquiry {
    /// One that has asked nothing yet.
    pub fn survey(self, progress: Progress) -> Arc<Survey> {
        let Self { question, host, encrypted, hints, anchors, unix_time, .. } = self;
        let evidence = Evidence {
            host: Host { typed: Some(question.name.clone()), ..host },
            question,
            began: sys::now(),
            unix_time,
            anchors,
            exchanges: Vec::new(),
            by_request: HashMap::new(),
            delegations: [(Name::root(), Arc::new(hints.delegation().clone()))].into(),
            own_servers: Default::default(),
            trail: Trail::default(),
            searches: HashMap::new(),
            paths: Vec::new(),
            is_cut_short: false,
            made_up_label: format!("dnsfit-{:016x}", net::random_choice()),
        };
        Survey::new(evidence, encrypted, hints.are_local(), progress)
    }
}

async fn get(survey: &Arc<Survey>, wanted: Wanted) {
    match wanted {
        Wanted::Records(question) => search(survey, question).await,
        Wanted::FromResolver(server, question, manner) => {
            ask_resolver(survey, server, &question, manner).await;
        }
        Wanted::SecondTry(request) => {
            tokio::time::sleep(FAILURE_MEMORY).await;
            survey.ask(request, None).await;
        }
        Wanted::Control(request) => survey.ask(request, Some(&Name::root())).await,
        Wanted::Path(request, zone) => check_path(survey, request, zone).await,
    }
}

async fn pursue(survey: &Arc<Survey>, wants: fn(&Evidence) -> Vec<Wanted>) {
    let mut had = Vec::new();
    for _ in 0..MAX_ROUNDS {
        let known = had.len();
        for wanted in wants(&survey.evidence()) {
            if !had.contains(&wanted) {
                had.push(wanted);
            }
        }
        if had.len() == known {
            break;
        }
        join_all(had[known..].iter().map(|wanted| get(survey, wanted.clone()))).await;
    }
}

/// The name that a program would end up with: the first that has records, or else that fails, or
/// else that exists.
async fn apply_search_list(survey: &Arc<Survey>, names: &[Name], typed: &Name) -> Option<Name> {
    let (resolvers, kind) = {
        let evidence = survey.evidence();
        (evidence.host.resolvers.clone(), evidence.question.kind)
    };
    let (mut failed, mut existing, mut has_met_silence) = (None, None, false);
    for name in names {
        // After silence, programs try no other domain, but still the name as it stands.
        if has_met_silence && name != typed {
            continue;
        }
        let question = Question::new(name.clone(), kind);
        let rcode = consult_resolvers(survey, &resolvers, &question).await;
        let evidence = survey.evidence();
        let mut all = resolvers
            .iter()
            .map(|&server| Consulted::new(&evidence, server, &question, Manner::Recursive));
        match rcode {
            Some(_)
                if all.any(|one| {
                    one.response.is_some_and(|response| !response.answer.is_empty())
                }) =>
            {
                return Some(name.clone());
            }
            Some(Rcode::NOERROR) => existing = existing.or(Some(name.clone())),
            Some(_) => {}
            None => {
                has_met_silence |= !all.any(|one| one.rcode() == Some(Rcode::SERVFAIL));
                failed = failed.or(Some(name.clone()));
            }
        }
    }
    failed.or(existing)
}

async fn survey_question(survey: &Arc<Survey>) {
    let (question, host) = {
        let evidence = survey.evidence();
        (evidence.question.clone(), evidence.host.clone())
    };
    let zones = async {
        walk(survey).await;
        pursue(survey, wanted_of_zones).await;
        (survey.progress)("waiting for your resolver");
    };
    // The controls are not waited for here, and so cost a sound name no time.
    for manner in [Manner::Recursive, Manner::CheckingDisabled] {
        if let Some(&first) = host.resolvers.first().filter(|&&first| !survey.is_encrypted(first)) {
            drop(survey.ask(Request::for_root_soa(first, manner), None));
        }
    }
    let resolvers = async {
        let answer = consult_resolvers(survey, &host.resolvers, &question);
        let behind = consult_resolvers(survey, &host.behind_the_stub, &question);
        let (mut answer, mut behind) = (std::pin::pin!(answer), std::pin::pin!(behind));
        tokio::select! {
            biased;
            rcode = &mut answer => if rcode.is_none() { behind.await; },
            _ = async { tokio::time::sleep(survey.interval() * 3).await; (&mut behind).await } => drop(answer.await),
        }
    };
    let as_the_options_have_it = host.resolvers.iter().map(async |&server| {
        if host.options.rotates {
            ask_resolver(survey, server, &question, Manner::Recursive).await;
        }
        if host.options.uses_tcp {
            survey
                .ask(Request::new(server, &question, Manner::Recursive).by(Form::Tcp), None)
                .await;
        }
    });
    join3(zones, resolvers, join_all(as_the_options_have_it)).await;
    pursue(survey, wanted_of_the_resolver).await;
}

/// `None` if there is no resolver.
pub async fn explain(inquiry: Inquiry, progress: Progress) -> Option<Explanation> {
    let question = inquiry.question.clone();
    let names = match inquiry.form {
        NameForm::Absolute => vec![question.name.clone()],
        NameForm::Relative => inquiry.host.options.candidates(&question.name),
    };
    let survey = &inquiry.survey(progress);
    let is_tried_first = names[0] == question.name;
    if is_tried_first {
        survey_question(survey).await;
    }
    // A name that fails as it stands is the one to explain.
    let is_denied = || {
        let evidence = survey.evidence();
        let resolver = Consulted::among(&evidence, &evidence.host.resolvers);
        resolver
            .and_then(|resolver| resolver.response)
            .is_some_and(|response| response.rcode == Rcode::NXDOMAIN)
    };
    if !is_tried_first || is_denied() {
        let found = apply_search_list(survey, &names, &question.name).await;
        let name = found.unwrap_or_else(|| question.name.clone());
        if !is_tried_first || name != question.name {
            survey.evidence().question.name = name;
            survey_question(survey).await;
        }
    }
    let evidence = survey.evidence();
    let resolver = Consulted::among(&evidence, &evidence.host.resolvers)?;
    Some(explanation(&evidence, &resolver, judge(&evidence, &resolver)))
}
