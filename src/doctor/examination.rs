//! Asks the host's name servers and the root, and probes the former, all within a time limit.

use std::{collections::HashSet, io, net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use futures_util::{
    FutureExt,
    future::{join, join_all},
};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::{
    controls::{self, FAMILIES, root_keys, root_soa},
    judge::{self, Setup},
    types::CheckUp,
};
use crate::{
    explain::{
        Inquiry,
        evidence::{Exchange, Form, Request, Way},
        survey::{Progress, Survey, first_success, try_the_ways},
    },
    input::{Scheme, Server},
    net::{sys, tls::Authorities},
    path::Family,
    probe::judge::{Plan, ProbeConfig},
    report::{ServerReport, probe_and_report},
    wire::{DNS_PORT, Name, Rcode},
};

const TIME_LIMIT: Duration = Duration::from_secs(13);
/// A probe begins after its server's first answers, or after this, so as not to meet a rate limit.
const HEAD_START: Duration = Duration::from_millis(700);
/// For what the host can do without: this long, or so many of a name server's round trips.
const OPTIONAL_TIME: (Duration, u32) = (Duration::from_millis(1400), 8);
/// For each IP version.
const TCP_TRIES: usize = 2;

/// What to examine, and with what.
pub struct Examination {
    /// Its question does not matter.
    pub inquiry: Inquiry,
    /// As they were spelled. The inquiry has their addresses.
    pub servers: Vec<Server>,
    pub authorities: Option<Authorities>,
    pub setup: Setup,
}

/// `zone` is `None` for a resolver.
async fn ask_by_any_transport(survey: &Arc<Survey>, request: Request, zone: Option<&Name>) {
    let forms = match () {
        () if zone.is_none() && survey.is_encrypted(request.server) => &[Form::Tcp][..],
        () if request.has_dnssec_ok() => &[Form::Edns, Form::Tcp, Form::LargeBuffer],
        () => &[Form::Edns, Form::Tcp, Form::NoEdns],
    };
    let ask = async |&form: &Form| {
        survey.ask(request.by(form), zone).await;
        // A resolver's SERVFAIL may be a passing one.
        let is_final = |exchange: &Exchange| {
            exchange
                .rcode()
                .is_some_and(|rcode| !rcode.rejects_the_form() && rcode != Rcode::SERVFAIL)
        };
        survey.shows(&request.by(form), is_final).then_some(())
    };
    first_success(forms.iter().map(ask).collect(), HEAD_START).await;
}

fn optional_time(survey: &Survey) -> Duration {
    let evidence = survey.evidence();
    let answered = evidence.exchanges.iter().filter(|exchange| exchange.reply().is_some());
    let of_resolvers = answered.filter(|exchange| exchange.zone.is_none());
    let round_trip = of_resolvers.map(|exchange| exchange.round_trip).min().unwrap_or_default();
    OPTIONAL_TIME.0.max(round_trip * OPTIONAL_TIME.1)
}

async fn question_resolver(survey: &Arc<Survey>, server: SocketAddr) {
    let requests = controls::for_resolver(&survey.evidence(), server);
    let asking = requests.iter().map(|request| ask_by_any_transport(survey, request.clone(), None));
    let asking = join_all(asking).map(drop).shared();
    let sign_of_life = async {
        let _ = timeout(HEAD_START, asking.clone()).await;
        if !survey.evidence().has_heard(server) {
            join_all(Request::for_sign_of_life(server).map(|request| survey.ask(request, None)))
                .await;
        }
    };
    join(asking.clone(), sign_of_life).await;
    // Routers that meddle with DNS often leave TCP alone.
    let is_changed = judge::gives_changed_answers(&survey.evidence(), server);
    if is_changed {
        join_all(requests.iter().map(|request| survey.ask(request.by(Form::Tcp), None))).await;
    }
}

async fn try_tcp_to_the_root(survey: &Arc<Survey>, family: Family) {
    let mut roots: Vec<_> = survey.evidence().delegations[&Name::root()].glue().collect();
    roots.retain(|&root| {
        Family::of(root) == family && sys::route_to((root, DNS_PORT).into()).is_ok()
    });
    let first = survey.seed as usize % roots.len().max(1);
    roots.rotate_left(first);
    let ask = async |&root| {
        let requests = [root_soa(), root_keys()]
            .map(|question| Request::iterative(root, &question).by(Form::Tcp));
        join_all(requests.clone().map(|request| survey.ask(request, Some(&Name::root())))).await;
        survey.shows(&requests[0], |exchange| exchange.reply().is_some()).then_some(())
    };
    first_success(roots.iter().take(TCP_TRIES).map(ask).collect(), HEAD_START).await;
}

async fn question_the_root(survey: &Arc<Survey>) {
    let by_udp = async {
        try_the_ways(survey).await;
        let (open, interceptor) = {
            let evidence = survey.evidence();
            (controls::root_address(&evidence, Way::Open), controls::interceptor(&evidence))
        };
        let root = Name::root();
        let signed = open.into_iter().flat_map(|address| {
            [root_soa(), root_keys()].map(|question| Request::iterative(address, &question))
        });
        let signed =
            join_all(signed.map(|request| ask_by_any_transport(survey, request, Some(&root))));
        join(signed, join_all(interceptor.map(|server| question_resolver(survey, server)))).await;
    };
    join(by_udp, join_all(FAMILIES.map(|(family, _)| try_tcp_to_the_root(survey, family)))).await;
}

/// An error is this host's own.
pub async fn examine(examination: Examination, progress: Progress) -> io::Result<CheckUp> {
    let Examination { mut inquiry, mut servers, authorities, setup } = examination;
    inquiry.question = root_soa();
    servers.extend(inquiry.host.behind_the_stub.iter().map(|&address| Server {
        address,
        scheme: Scheme::Udp,
        name: None,
    }));
    let mut seen = HashSet::new();
    servers.retain(|server| seen.insert(server.address));
    // The stub is on loopback, and would pass each query on to a server that is being probed.
    let unprobed = inquiry.host.stub.filter(|_| !inquiry.host.behind_the_stub.is_empty());
    let (survey, began) = (&inquiry.survey(progress), Instant::now());
    let template = ProbeConfig {
        time_limit: Some(TIME_LIMIT),
        ..ProbeConfig::new(
            Arc::new(Plan::standard().with_only_the_roots_names()),
            [0; 4].into(),
            [0; 8],
        )
    };
    let examine_server = async |server: &Server| -> io::Result<Option<ServerReport>> {
        let questioning = timeout_at(began + TIME_LIMIT, question_resolver(survey, server.address))
            .map(drop)
            .shared();
        let probing = async {
            if unprobed == Some(server.address) {
                return Ok(None);
            }
            let _ = timeout(HEAD_START, questioning.clone()).await;
            (survey.progress)(&format!("probing the path to {}", server.address.ip()));
            let config = ProbeConfig {
                time_limit: Some(TIME_LIMIT - began.elapsed().min(TIME_LIMIT)),
                ..template.clone()
            };
            probe_and_report(
                server,
                &config,
                authorities.as_ref(),
                sleep_until(began + TIME_LIMIT + HEAD_START),
            )
            .await
        };
        join(probing, questioning.clone()).await.0
    };
    let root = timeout_at(began + TIME_LIMIT, question_the_root(survey)).map(drop).shared();
    let mut own = pin!(join_all(servers.iter().map(examine_server)));
    let reports = tokio::select! {
        reports = &mut own => reports,
        () = root.clone() => own.await,
    };
    // A network that lets only its own resolver out is sound, and should not take long to check.
    let is_root_needed = !judge::has_a_validating_way(&survey.evidence());
    let _ =
        timeout_at(began + if is_root_needed { TIME_LIMIT } else { optional_time(survey) }, root)
            .await;
    let reports = reports.into_iter().filter_map(Result::transpose).collect::<io::Result<_>>()?;
    Ok(judge::check_up(&survey.evidence(), &servers, reports, setup))
}
