//! The controls at the root, which come before all else.

use std::{net::IpAddr, sync::Arc, time::Duration};

use futures_util::{FutureExt, future::select_all};
use tokio::time::timeout;

use super::{Survey, stagger::first_success};
use crate::{
    explain::evidence::{Request, Way},
    net::sys,
    path::Family,
    wire::{DNS_PORT, Name},
};

/// For each IP version.
const ROOT_CONTROLS: usize = 4;
const LATER_IP_VERSION_TIME: Duration = Duration::from_millis(400);

/// Asks the root over each IP version, to learn which of them lead anywhere.
pub async fn try_the_ways(survey: &Arc<Survey>) {
    let mut roots: Vec<_> = survey.evidence().delegations[&Name::root()].glue().collect();
    let first = survey.seed as usize % roots.len().max(1);
    roots.rotate_left(first);
    roots.retain(|&address| sys::route_to((address, DNS_PORT).into()).is_ok());
    let try_family = async |family| {
        let ask = async |&address: &IpAddr| {
            survey.ask(Request::for_root_control(address), Some(&Name::root())).await;
            matches!(survey.evidence().way(family), Way::Open | Way::Intercepted).then_some(())
        };
        let own = roots.iter().filter(|&&address| Family::of(address) == family);
        first_success(own.take(ROOT_CONTROLS).map(ask).collect(), survey.interval()).await
    };
    let mut tries = [Family::V4, Family::V6].map(|family| Box::pin(try_family(family).fuse()));
    let (result, index, _) = select_all(&mut tries).await;
    let other = &mut tries[1 - index];
    match result {
        Some(()) => drop(timeout(LATER_IP_VERSION_TIME.max(survey.interval()), other).await),
        None => drop(other.await),
    }
}
