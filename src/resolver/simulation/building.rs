//! Small worlds that are built for one test.

use std::{net::IpAddr, time::Duration};

use super::resolver::SimulatedResolver;
use crate::{
    net::sys,
    resolver::status::StatusSnapshot,
    wire::{Name, Rcode, Record},
    worlds::{Host, Link, Quirk, Reaction, Signing, TTL, World},
};

pub const SILENT: Quirk = Quirk::ToAll(Reaction::Drops);
pub const REFUSING: Quirk = Quirk::ToAll(Reaction::Says(Rcode::REFUSED));

pub fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub fn link(round_trip_ms: u64) -> Link {
    Link { round_trip: Duration::from_millis(round_trip_ms), ..Link::default() }
}

pub fn addresses(world: &mut World, hosts: &[Host]) -> Vec<IpAddr> {
    hosts.iter().flat_map(|(_, id)| world.server(*id).addresses).collect()
}

/// Every name in it has an address.
pub fn add_site(world: &mut World, zone: &str, signing: Signing, hosts: &[Host]) {
    world.add_zone(&name(zone), signing, hosts);
    world.add([Record::for_address(name(&format!("*.{zone}")), TTL, [203, 0, 113, 1])]);
}

pub fn add_site_with_glue(
    world: &mut World,
    zone: &str,
    signing: Signing,
    servers: usize,
) -> Vec<Host> {
    let hosts = world.new_hosts(&name(zone), servers);
    add_site(world, zone, signing, &hosts);
    hosts
}

pub fn add_provider(world: &mut World, domain: &str, servers: usize) -> Vec<Host> {
    world.add_zone_with_glue(&name(domain), Signing::Unsigned, 2);
    let hosts = world.new_hosts(&name(domain), servers);
    world.publish(&hosts);
    hosts
}

/// `www.z0.test`, which leads through so many aliases across zones without glue.
pub fn chain(aliases: usize) -> World {
    let mut world = World::new(sys::unix_time());
    for number in 0..=aliases {
        let hosts = add_provider(&mut world, &format!("dns{number}.alpha"), 4);
        add_site(&mut world, &format!("z{number}.test"), Signing::Nsec, &hosts);
    }
    for number in 0..aliases {
        world.add_alias(
            &name(&format!("www.z{number}.test")),
            &name(&format!("www.z{}.test", number + 1)),
        );
    }
    world
}

pub fn status(resolver: &SimulatedResolver) -> StatusSnapshot {
    StatusSnapshot::take(&resolver.worker.service).0
}
