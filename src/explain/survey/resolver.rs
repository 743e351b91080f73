//! Asks the user's resolvers, in the order in which a program would.

use std::{net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use futures_util::{
    FutureExt,
    future::{Either, join_all, pending, select},
};
use tokio::time::{sleep, timeout};

use super::Survey;
use crate::{
    explain::evidence::{Exchange, Form, Manner, Request},
    wire::{Question, Rcode},
};

/// After this the next resolver is asked too, and the first is asked without EDNS.
const HEAD_START: Duration = Duration::from_secs(1);

async fn ask_in_any_form(survey: &Arc<Survey>, request: &Request) {
    let by = async |form| {
        let request = request.by(form);
        survey.ask(request.clone(), None).await;
        if survey.shows(&request, Exchange::is_truncated) {
            survey.ask(request.by(Form::Tcp), None).await;
            return Some(());
        }
        let is_final =
            |exchange: &Exchange| exchange.rcode().is_some_and(|rcode| !rcode.rejects_the_form());
        survey.shows(&request, is_final).then_some(())
    };
    if survey.is_encrypted(request.server) {
        by(Form::Tcp).await;
    } else if request.manner == Manner::CheckingDisabled {
        by(Form::Edns).await;
    } else {
        // The second is no reason to wait any longer than for the first.
        let plain = async {
            sleep(HEAD_START).await;
            if by(Form::NoEdns).await.is_none() {
                pending::<()>().await;
            }
        };
        if let Either::Left((None, _)) = select(pin!(by(Form::Edns)), pin!(plain)).await
            && survey.shows(request, |exchange| exchange.reply().is_some())
        {
            by(Form::NoEdns).await;
        }
    }
}

/// Returns what it has said. A resolver that gives no sign of life is not waited for to the end.
pub async fn ask_resolver(
    survey: &Arc<Survey>,
    server: SocketAddr,
    question: &Question,
    manner: Manner,
) -> Option<Rcode> {
    let request = Request::new(server, question, manner);
    let until_found_dead = async {
        sleep(HEAD_START).await;
        if !survey.evidence().has_heard(server) {
            join_all(Request::for_sign_of_life(server).map(|request| survey.ask(request, None)))
                .await;
        }
        if survey.evidence().has_heard(server) || survey.is_encrypted(server) {
            pending::<()>().await;
        }
    };
    select(pin!(ask_in_any_form(survey, &request)), pin!(until_found_dead)).await;
    survey.evidence().said(&request)?.rcode()
}

/// Returns the first answer or denial in the order of `resolvers`.
pub async fn consult_resolvers(
    survey: &Arc<Survey>,
    resolvers: &[SocketAddr],
    question: &Question,
) -> Option<Rcode> {
    let (&first, rest) = resolvers.split_first()?;
    let answer = async {
        let rcode = ask_resolver(survey, first, question, Manner::Recursive).await;
        let request = Request::new(first, question, Manner::Recursive);
        let is_recursive = !survey.evidence().said(&request)?.whole()?.lacks_recursion();
        rcode.filter(|rcode| *rcode == Rcode::NXDOMAIN || *rcode == Rcode::NOERROR && is_recursive)
    };
    let (mut answer, others) =
        (pin!(answer), consult_resolvers(survey, rest, question).boxed_local());
    match timeout(HEAD_START, &mut answer).await {
        Ok(Some(rcode)) => Some(rcode),
        Ok(None) => others.await,
        Err(_) => match select(answer, others).await {
            Either::Left((Some(rcode), _)) => Some(rcode),
            Either::Left((None, others)) => others.await,
            Either::Right((later, answer)) => answer.await.or(later),
        },
    }
}
