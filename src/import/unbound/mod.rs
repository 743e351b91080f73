//! unbound.conf(5).

mod anchors;
mod listening;
mod local;
mod options;
mod server;
mod syntax;
mod zones;

use std::path::Path;

pub use self::options::is_keyword;
use self::syntax::Config;
use super::{
    draft::Draft,
    source::{ImportError, Reader},
};

pub fn convert(path: &Path, text: &str, reader: Reader<'_>) -> Result<Draft, ImportError> {
    let (config, mut draft) = (Config::read(path, text, reader)?, Draft::default());
    let local = local::LocalZones::new(&config);
    listening::convert(&config, &mut draft);
    let role = zones::convert(&config, &local, &mut draft);
    anchors::convert(&config, &mut draft);
    local.convert(&config, role, &mut draft);
    draft.add_block_lists(&config.block_lists);
    server::convert(&config, role, &mut draft);
    Ok(draft)
}
