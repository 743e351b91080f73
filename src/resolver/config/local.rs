//! The settings of local names, block lists and rebind protection, with their files read.

use std::{collections::BTreeSet, sync::Arc};

use super::{ConfigError, ConfigFile, values::zones_in};
use crate::{
    dnssec::ValidationSettings,
    input::reverse_zones,
    lookup::locally_served_zones,
    resolver::{
        lists::{BlockLists, Hosts, Leases, Lists, Remarks},
        stages::{
            filter::RebindProtection,
            local::{LocalRecords, LocalSettings},
        },
    },
    wire::Name,
};

pub fn lists(config: &ConfigFile, remarks: &mut Remarks) -> Result<Lists, ConfigError> {
    let [hosts_domain, leases_domain] = [&config.hosts_domain, &config.leases_domain]
        .map(|domain| domain.as_ref().map(|domain| domain.0.0.clone()));
    Ok(Lists {
        leases: Arc::new(Leases::read(
            &config.leases.0,
            leases_domain.or(hosts_domain.clone()),
            remarks,
        )?),
        hosts: Arc::new(Hosts::read(&config.hosts.0, hosts_domain, remarks)?),
        block: Arc::new(BlockLists::read(&config.block.0, remarks)?),
    })
}

pub fn local(
    config: &ConfigFile,
    validation: Option<&ValidationSettings>,
    remarks: &mut Remarks,
) -> Result<LocalSettings, ConfigError> {
    let zones: BTreeSet<_> = zones_in(&config.local_zone).collect();
    let mut resolved: BTreeSet<_> =
        config.own_zones().chain(zones_in(&config.transparent_zone)).collect();
    remarks.objections.extend(zones.intersection(&resolved).map(|zone| {
        format!("{zone} is a local zone, so its names never go where another setting sends them; remove one of the two")
    }));
    // A NAT64 prefix is often taken from a private network, but its reverse names are DNS64's.
    let prefix = config.dns64.as_ref().map(|table| table.0.prefix.0.network());
    resolved.extend(prefix.into_iter().flat_map(|prefix| reverse_zones(prefix.into())));
    let is_served = config.locally_served_zones.or(config.recursive) == Some(true);
    // Whoever has given a zone an anchor expects its real records.
    let is_anchored = |zone: &Name| {
        validation.is_some_and(|own| own.anchors.zones().any(|anchor| anchor.is_within(zone)))
    };
    Ok(LocalSettings {
        records: LocalRecords::new(config.record.values().map(|record| record.0.clone()))?,
        zones,
        locally_served: locally_served_zones()
            .filter(|zone| is_served && !is_anchored(zone))
            .collect(),
        resolved,
        type_transparent: zones_in(&config.type_transparent_zone).collect(),
        keeps_single_labels: config.local_single_labels,
    })
}

pub fn rebind_protection(config: &ConfigFile) -> Option<RebindProtection> {
    let networks = config
        .private_networks
        .as_ref()
        .map(|list| list.values().map(|network| network.0).collect());

    let exempt = config.own_zones().chain(zones_in(&config.private_domains));
    let dns64 = config.dns64.as_ref().map(|table| table.0.prefix.0);
    config.rebind_protection.then(|| RebindProtection::new(networks, exempt.collect(), dns64))
}
