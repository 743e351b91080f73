//! dig and kdig as clients. Each tries once, so a lookup that needs a retry fails.

use super::process::try_shell;

#[derive(Debug)]
pub struct Reply {
    pub text: String,
}

/// `arguments` name the server and the question.
pub fn dig(arguments: &str) -> Reply {
    ask(&format!("dig +tries=1 +time=5 {arguments}"))
}

pub fn kdig(arguments: &str) -> Reply {
    ask(&format!("kdig +retry=0 +timeout=5 {arguments}"))
}

fn ask(command: &str) -> Reply {
    Reply { text: String::from_utf8_lossy(&try_shell(command).stdout).into_owned() }
}

impl Reply {
    fn after(&self, label: &str) -> Option<&str> {
        self.text.split_once(label).map(|(_, rest)| rest)
    }

    /// Empty if no reply came.
    pub fn status(&self) -> &str {
        self.after("status: ").and_then(|rest| rest.split([',', ';']).next()).unwrap_or_default()
    }

    pub fn has_flag(&self, flag: &str) -> bool {
        let flags =
            self.after(";; flags:").and_then(|rest| rest.split(';').next()).unwrap_or_default();
        flags.split(' ').any(|set| set == flag)
    }

    /// The response code, `ad` if that is set, and the sorted data of the answer but for signatures.
    pub fn gist(&self) -> String {
        let answers = self.answers();
        let mut data: Vec<_> = answers
            .iter()
            .filter(|record| record[3] != "RRSIG")
            .map(|record| record[4..].join(" ").to_lowercase())
            .collect();
        data.sort_unstable();
        let flag = if self.has_flag("ad") { " ad" } else { "" };
        format!("{}{flag} {}", self.status(), data.join(" ")).trim().into()
    }

    /// Each as its owner, TTL, class, type and data.
    pub fn answers(&self) -> Vec<Vec<&str>> {
        let lines = self.after(";; ANSWER SECTION:\n").unwrap_or_default().lines();
        lines
            .take_while(|line| !line.is_empty())
            .map(|line| line.split_whitespace().collect())
            .collect()
    }

    /// Checks that this is the whole answer for `testN.example.test`.
    #[track_caller]
    pub fn assert_is_test(&self, n: usize) {
        let mut got: Vec<_> = self.answers().iter().map(|record| record[4].to_owned()).collect();
        let mut expected: Vec<_> = (0..=n).map(|host| format!("198.18.{n}.{host}")).collect();
        got.sort();
        expected.sort();
        assert!(got == expected, "test{n}: {}", self.text.chars().take(900).collect::<String>());
    }
}
