//! Has an interceptor change answers.

use rand::RngExt;

use super::zones::Generator;
use crate::{
    wire::RecordType,
    worlds::{
        fault::{Expectation, Fault},
        tampering::{FilterReply, Tampering},
    },
};

impl Generator {
    /// Comes last, since it changes what is to be expected of all sites.
    pub fn add_some_tampering(&mut self) {
        if self.rng.random_ratio(1, 3) {
            return;
        }
        let reply = self.one_of(&[
            FilterReply::UnspecifiedAddress,
            FilterReply::NameError,
            FilterReply::NoData,
        ]);
        let tampering = self.one_of(&[
            Tampering::StripsSignatures,
            Tampering::Filters(reply),
            Tampering::RewritesDenials,
            Tampering::RemovesPrivateAddresses,
        ]);
        let world = &mut self.world;
        if tampering == Tampering::RemovesPrivateAddresses {
            let records = world.zones.iter_mut().flat_map(|zone| &mut zone.records);
            records
                .filter(|record| record.kind == RecordType::A)
                .filter(|record| record.owner.labels().next() == Some(b"other"))
                .for_each(|record| record.data[0] = 10);
        }
        world.tampering = Some(tampering);
        world.faults.push(Fault { kind: tampering.kind(), zone: None, servers: Vec::new() });
        let mut sites = std::mem::take(&mut world.sites);
        for (question, expectation) in sites.iter_mut().flatten().flatten() {
            // Without signatures, nothing can be shown to be unsigned either.
            if tampering == Tampering::StripsSignatures
                || world.resolve_at_interceptor(question) != world.resolve(question)
            {
                *expectation = Expectation::Tampered;
            }
        }
        world.sites = sites;
    }
}
