//! Finds which file imports from which, through re-exports. It relies on rustfmt's layout.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
};

pub struct Tree {
    root: &'static str,
    /// Each file's code, less comments and tests.
    pub files: BTreeMap<String, String>,
}

/// `a::{b, c::d}` gives `a::b` and `a::c::d`.
fn flatten(tree: &str) -> Vec<String> {
    let Some((prefix, rest)) = tree.split_once('{') else { return vec![tree.trim().to_owned()] };
    let mut depth = 0;
    let parts = rest.trim_end().strip_suffix('}').unwrap().split(|c| {
        depth += i32::from(c == '{') - i32::from(c == '}');
        c == ',' && depth == 0
    });
    let paths = parts.filter(|part| !part.trim().is_empty()).flat_map(flatten);
    paths.map(|path| format!("{}{path}", prefix.trim())).collect()
}

fn paths_after(keyword: &str, code: &str) -> Vec<String> {
    code.split(keyword).skip(1).flat_map(|rest| flatten(rest.split(';').next().unwrap())).collect()
}

impl Tree {
    pub fn read(root: &'static str) -> Self {
        let (mut files, mut unread) = (BTreeMap::new(), vec![root.to_owned()]);
        while let Some(path) = unread.pop() {
            if let Ok(entries) = fs::read_dir(&path) {
                unread.extend(entries.map(|entry| entry.unwrap().path().display().to_string()));
            } else if path.ends_with(".rs") && !path.ends_with("/tests.rs") {
                let text = fs::read_to_string(&path).unwrap();
                let lines = text.lines().take_while(|line| *line != "mod tests {");
                let code = lines.filter(|line| !line.trim_start().starts_with("//"));
                files.insert(path, code.flat_map(|line| ["\n", line]).collect());
            }
        }
        Self { root, files }
    }

    fn file_of(&self, module: &str) -> Option<&String> {
        let endings = [".rs", "/mod.rs", "/lib.rs", "/main.rs"];
        endings.iter().find_map(|end| Some(self.files.get_key_value(&format!("{module}{end}"))?.0))
    }

    /// The file that defines what `path` names in `module`. `None` for other crates.
    fn definition(&self, module: &str, path: &str) -> Option<&String> {
        let (first, rest) = path.split_once("::").unwrap_or((path, "self"));
        let name = first.split(' ').next().unwrap();
        let child = format!("{module}/{name}");
        match name {
            "self" if path == "self" => self.file_of(module),
            "self" => self.definition(module, rest),
            "crate" => self.definition(self.root, rest),
            "super" => self.definition(module.rsplit_once('/')?.0, rest),
            _ if self.file_of(&child).is_some() => self.definition(&child, rest),
            _ => self.item(module, name),
        }
    }

    fn defining(&self, module: &str, name: &str) -> Option<&String> {
        let keywords = ["struct", "enum", "type", "trait", "fn", "const", "static"];
        self.file_of(module).filter(|file| {
            let words: Vec<_> =
                self.files[*file].split(|c: char| !c.is_alphanumeric() && c != '_').collect();
            words.windows(2).any(|pair| keywords.contains(&pair[0]) && pair[1] == name)
        })
    }

    fn item(&self, module: &str, name: &str) -> Option<&String> {
        let code = &self.files[self.file_of(module)?];
        let keywords = ["\nuse ", "\npub use ", "\npub(super) use "];
        let mut imported = keywords.iter().flat_map(|keyword| paths_after(keyword, code));
        self.defining(module, name).or_else(|| {
            imported.find_map(|path| match path.rsplit_once("::")? {
                (child, "*") => self.defining(
                    &format!("{module}/{}", child.trim_start_matches("self::").replace("::", "/")),
                    name,
                ),
                (source, last) if last == name && source != name => self.definition(module, &path),
                _ => None,
            })
        })
    }

    /// Each file, with each file that it takes something from.
    pub fn imports(&self) -> BTreeSet<(String, String)> {
        let mut imports = BTreeSet::new();
        for (file, code) in &self.files {
            let module = ["/mod.rs", "/lib.rs", "/main.rs", ".rs"]
                .iter()
                .find_map(|end| file.strip_suffix(end))
                .unwrap();
            let body = code.split(';').filter(|statement| !statement.contains("use "));
            let words = body
                .flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c)));
            let inline =
                words.filter(|word| word.contains("::") && word.starts_with(char::is_lowercase));
            for path in paths_after("\nuse ", code).into_iter().chain(inline.map(str::to_owned)) {
                let source = self.definition(module, &path).filter(|source| *source != file);
                imports.extend(source.map(|source| (file.clone(), source.clone())));
            }
        }
        imports
    }
}
