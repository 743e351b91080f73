//! What one name server is asked.

use std::{net::IpAddr, pin::pin, sync::Arc};

use futures_util::{
    FutureExt,
    future::{join, join_all, pending, select},
};
use tokio::time::{sleep, timeout};

use super::{Survey, asker::Task, stagger::first_success};
use crate::{
    explain::evidence::{Exchange, ExchangeId, Form, Request},
    wire::{Name, Question, RecordType},
};

/// Of the names between a zone and the name that is asked for.
const MAX_ANCESTORS: usize = 3;

/// One address, as a server of one zone.
#[derive(Clone, Copy)]
pub struct ZoneServer<'a> {
    pub survey: &'a Arc<Survey>,
    pub zone: &'a Name,
    pub address: IpAddr,
}

impl ZoneServer<'_> {
    fn send(self, request: Request) -> impl Future<Output = ()> + use<> {
        self.survey.ask(request, Some(self.zone))
    }

    fn usable(self, request: &Request) -> Option<ExchangeId> {
        self.survey.evidence().usable(self.zone, request).map(|exchange| exchange.id)
    }

    async fn try_form(self, request: &Request, form: Form) -> Option<ExchangeId> {
        self.send(request.by(form)).await;
        self.usable(request)
    }

    /// By TCP, or failing that in fragments.
    async fn after_truncation(self, request: &Request) -> Option<ExchangeId> {
        let over_tcp = self.try_form(request, Form::Tcp);
        let mut over_tcp = pin!(over_tcp);
        match timeout(self.survey.interval() * 3, &mut over_tcp).await {
            Ok(Some(id)) => Some(id),
            Ok(None) => self.try_form(request, Form::LargeBuffer).await,
            Err(_) => {
                join(over_tcp, self.send(request.by(Form::LargeBuffer))).await;
                self.usable(request)
            }
        }
    }

    /// Queries that each differ in one way from the one that has failed, to show what is wrong.
    async fn vary(self, request: &Request) {
        let name = &request.question.name;
        let is_silent = !self.survey.shows(request, |exchange| exchange.reply().is_some());
        let without_edns = async {
            let plain = request.by(Form::NoEdns);
            self.send(plain.clone()).await;
            if is_silent && self.survey.shows(&plain, |exchange| exchange.reply().is_some()) {
                self.send(request.by(Form::SmallBuffer)).await;
            }
        };
        let mut others = vec![request.about(name, RecordType::A)];
        if is_silent {
            let kind = if name == self.zone { RecordType::SOA } else { RecordType::A };
            others.extend([request.by(Form::Tcp), request.about(self.zone, kind).by(Form::NoEdns)]);
        }
        join(without_edns, join_all(others.into_iter().map(|other| self.send(other)))).await;
    }

    /// An address that has answered nothing in any form is spared that for further questions.
    async fn vary_if_useful(self, request: &Request) {
        self.survey.once(Task::Vary(self.zone.clone(), self.address), self.vary(request)).await;
        let is_usable = |exchange: &Exchange| {
            exchange.request.server == request.server
                && (exchange.is_truncated() || exchange.usable(self.zone).is_some())
        };
        if self.survey.evidence().exchanges.iter().any(is_usable) {
            self.vary(request).await;
        }
    }

    /// Tries every form that a resolver would, and ends when nothing more is to be learnt.
    pub async fn ask(self, question: &Question) -> Option<ExchangeId> {
        let request = &Request::iterative(self.address, question);
        let has_worked = || {
            let works = |exchange: &Exchange| {
                exchange.is_truncated() || exchange.usable(self.zone).is_some()
            };
            self.survey.shows(request, works)
        };
        let first = async {
            self.send(request.clone()).await;
            has_worked().then_some(())
        };
        let varied = async {
            self.vary_if_useful(request).await;
            None
        };
        let attempts = vec![first.left_future(), varied.right_future()];
        first_success(attempts, self.survey.interval() * 2).await;
        match self.survey.shows(request, Exchange::is_truncated) {
            true => self.after_truncation(request).await,
            false => self.usable(request),
        }
    }

    /// Ends at a reply without EDNS too, while another caller finds out why that was needed.
    pub async fn ask_briskly(self, question: &Question) -> Option<ExchangeId> {
        let without_edns = async {
            sleep(self.survey.interval() * 3).await;
            let request = Request::iterative(self.address, question);
            match self.survey.shows(&request, Exchange::is_truncated) {
                false if let Some(id) = self.try_form(&request, Form::NoEdns).await => Some(id),
                _ => pending().await,
            }
        };
        select(pin!(self.ask(question)), pin!(without_edns)).await.factor_first().0
    }

    /// For a server that has answered, in the form in which it has. Nothing is varied.
    pub async fn ask_too(self, answered: &Request, request: Request) {
        let request =
            if answered.form == Form::NoEdns { request.by(Form::NoEdns) } else { request };
        self.send(request.clone()).await;
        if self.survey.shows(&request, Exchange::is_truncated) {
            self.after_truncation(&request).await;
        }
    }
}

/// What else each server is asked, once it has answered `request`.
pub fn further_requests(zone: &Name, request: &Request) -> Vec<Request> {
    let address = request.about(&request.question.name, RecordType::A);
    let other_type = match request.question.kind {
        RecordType::A | RecordType::AAAA => {
            request.about(&request.question.name, RecordType::HTTPS)
        }
        _ => request.clone(),
    };
    let soa = request.about(zone, RecordType::SOA).by(Form::MixedCase);
    vec![address.by(Form::UnknownOption), address, other_type, soa]
}

/// What only one server of the zone is asked. `end` is the name, or the child that it lies in.
pub fn requests_for_one(zone: &Name, request: &Request, end: &Name) -> Vec<Request> {
    let between = (zone.label_count() + 1..end.label_count()).take(MAX_ANCESTORS);
    let ancestors = between.map(|labels| request.about(&end.ancestor(labels), RecordType::A));
    let own = [(zone, RecordType::CNAME), (&request.question.name, RecordType::AAAA)];
    own.map(|(name, kind)| request.about(name, kind)).into_iter().chain(ancestors).collect()
}
