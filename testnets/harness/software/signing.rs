//! Signs zones with BIND's tools.

use crate::harness::{
    files::{WORK, write},
    process::shell,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// RSA/SHA-256, with keys of this many bits.
    Rsa(u16),
    RsaSha1,
    RsaSha512,
    EcdsaP256,
    EcdsaP384,
    Ed25519,
    /// dnsfit does not support it.
    Ed448,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    Nsec,
    Nsec3,
    OptOut,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signing {
    pub algorithm: Algorithm,
    pub denial: Denial,
    /// How many zone-signing and key-signing keys there are.
    pub keys: [usize; 2],
    /// The signatures' inception and expiration, in seconds from now.
    pub validity: [i64; 2],
}

impl Signing {
    pub const SMALL: Self = Self {
        algorithm: Algorithm::EcdsaP256,
        denial: Denial::Nsec,
        keys: [1, 1],
        validity: [-3600, 30 * 86_400],
    };
    /// As the real root is signed, which gives its denials their real sizes.
    pub const ROOT: Self = Self { algorithm: Algorithm::Rsa(2048), ..Self::SMALL };
    /// Its key set has 2 kB.
    pub const LARGE: Self = Self { keys: [1, 3], ..Self::ROOT };

    /// Returns the signed zone file, and the DS record of a key-signing key. Zones share their
    /// keys, since making RSA keys is slow.
    pub fn sign(self, zone: &str, content: &str) -> (String, String) {
        let directory = format!("keys/{zone}d");
        write(&format!("{directory}/zone"), content);
        let algorithm = match self.algorithm {
            Algorithm::Rsa(bits) => &format!("RSASHA256 -b {bits}"),
            Algorithm::RsaSha1 => "NSEC3RSASHA1 -b 1024",
            Algorithm::RsaSha512 => "RSASHA512 -b 1024",
            Algorithm::EcdsaP256 => "ECDSAP256SHA256",
            Algorithm::EcdsaP384 => "ECDSAP384SHA384",
            Algorithm::Ed25519 => "ED25519",
            Algorithm::Ed448 => "ED448",
        };
        let denial = ["", "-3 -", "-3 - -A"][self.denial as usize];
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let ([zsks, ksks], [from, until]) =
            (self.keys, self.validity.map(|seconds| now.saturating_add_signed(seconds)));
        let ds = shell(&format!(
            r#"set -e; cd {WORK}/{directory}
            for role in $(seq -f z%g {zsks}) $(seq -f k%g {ksks}); do
                shared="../{algorithm} $role"
                [ -d "$shared" ] || (mkdir "$shared"; cd "$shared"; dnssec-keygen -q -a {algorithm} $(case $role in k*) echo -f KSK; esac) shared >name)
                read -r name <"$shared/name"; key=K{zone}${{name#Kshared.}}
                sed 's/^shared\. /{zone} /' "$shared/$name.key" >$key.key; cp "$shared/$name.private" $key.private
            done
            dnssec-dsfromkey -2 $key; stamp() {{ date -u -d @$1 +%Y%m%d%H%M%S; }}
            dnssec-signzone -q -n 1 -x -S -P {denial} -s $(stamp {from}) -e $(stamp {until}) -O full -o {zone} -f signed zone >/dev/null"#
        ));
        (std::fs::read_to_string(format!("{WORK}/{directory}/signed")).unwrap(), ds)
    }
}
