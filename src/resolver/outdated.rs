//! Which cached answers a new config makes wrong.

use std::sync::Arc;

use super::{service::Service, stack::ActiveConfig, stages::dns64::Dns64};
use crate::{
    upstream::Upstream,
    wire::{Name, RecordType},
};

fn changes_every_answer(old: &ActiveConfig, new: &ActiveConfig) -> bool {
    let (before, now) = (&old.settings, &new.settings);
    let has_new_signer = |upstream: &Arc<Upstream>| {
        now.servers.signer(Some(upstream.address)) != before.servers.signer(Some(upstream.address))
    };
    now.recursion != before.recursion
        || now.validation != before.validation
        || now.stubs != before.stubs
        || now.rebind_protection != before.rebind_protection
        || old.routes.upstreams.iter().any(has_new_signer)
}

pub fn forget_outdated(service: &Service, old: &ActiveConfig, new: &ActiveConfig) {
    if changes_every_answer(old, new) {
        service.flush(&Name::root());
        return;
    }
    let (before, now) = (&old.settings, &new.settings);
    let has_new_dns64 = now.dns64 != before.dns64;
    let has_lower_min_ttl = now.cache.min_ttl < before.cache.min_ttl;
    let has_new_ttls = has_lower_min_ttl || now.cache.max_ttl < before.cache.max_ttl;
    let has_new_routes = !new.routes.is_like(&old.routes);
    let has_new_names = !new.local_names.is_like(&old.local_names);
    let has_new_blocks = (old.blocking.is_some() || new.blocking.is_some())
        && (!Arc::ptr_eq(&now.lists.block, &before.lists.block)
            || now.unblocked != before.unblocked);
    if !(has_new_dns64 || has_new_ttls || has_new_routes || has_new_names || has_new_blocks) {
        return;
    }
    let is_outdated = |name: &Name| {
        let is_touched_by = |config: &ActiveConfig| {
            has_new_names && config.local_names.bears_on(name)
                || has_new_blocks
                    && config.blocking.as_ref().is_some_and(|blocking| blocking.blocks(name))
        };
        has_new_routes && new.routes.outdates(&old.routes, name)
            || [old, new].into_iter().any(is_touched_by)
    };
    // DNS64 makes the answer for a reverse name from that for another.
    let has_other_base = (has_new_routes || has_new_names) && now.dns64.is_some();
    service.cache.store.forget(|question, answer| {
        has_new_dns64 && Dns64::may_affect(question)
            || has_other_base && question.kind == RecordType::PTR
            || answer.lifetime() > now.cache.max_ttl
            || has_lower_min_ttl && answer.lifetime() <= before.cache.min_ttl
            || answer.involves(is_outdated)
    });
}
