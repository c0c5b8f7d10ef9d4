//! Where secret keys come from, and where this user's are kept.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use super::{Workspace, settings};
use crate::error::{Error, OnFile, Result};
use crate::key::Secret;
use crate::system;
use crate::util::audience::Audience;
use crate::util::{durable, text};

impl Workspace {
    /// Every secret that has been supplied, then those in this user's directory.
    pub(super) fn find_secrets(&self) -> Result<Vec<Secret>> {
        let (context, local, mut found) = (&self.context, &self.settings.local, Vec::new());
        if let Some(text) = context.variable("DB_KEY") {
            found.push(parse(text, "DB_KEY")?);
        }
        let named_files = [
            context.variable("DB_KEY_FILE").map(|path| context.cwd.join(path)),
            local.key_file.as_ref().map(|path| self.root.join(context.with_home(path))),
        ];
        for path in named_files.into_iter().flatten() {
            let missing = || {
                Error::failed(format!("there is no key file {}", path.display()), "Correct DB_KEY_FILE or `key_file`.")
            };
            found.push(parse(&text::read(&path)?.ok_or_else(missing)?, &path.display().to_string())?);
        }
        if let Some(command) = &local.key_command {
            found.push(parse(&run(command, &self.root)?, "what `key_command` printed")?);
        }
        let saved = self.secrets_dir().and_then(|dir| fs::read_dir(dir).ok()).into_iter().flatten().flatten();
        // One that is damaged may be another project's, and is no reason to stop this one.
        found.extend(saved.filter_map(|entry| Secret::parse(&text::read(&entry.path()).ok()??)));
        Ok(found)
    }

    /// The variable or setting that gives this command a secret, if any does.
    pub(super) fn source_of_a_secret(&self) -> Option<&'static str> {
        let (context, local) = (&self.context, &self.settings.local);
        let sources = [
            ("DB_KEY", context.variable("DB_KEY")),
            ("DB_KEY_FILE", context.variable("DB_KEY_FILE")),
            ("`key_file`", local.key_file.as_ref()),
            ("`key_command`", local.key_command.as_ref()),
        ];
        sources.into_iter().find(|(_, value)| value.is_some()).map(|(name, _)| name)
    }

    fn secrets_dir(&self) -> Option<PathBuf> {
        Some(self.context.config_dir()?.join("dbsync/keys"))
    }

    /// Keeps a secret for this user, and returns its file.
    pub fn save_secret(&self, secret: &Secret) -> Result<PathBuf> {
        let homeless =
            || Error::failed("there is no home directory to keep the key in", "Set HOME or XDG_CONFIG_HOME.");
        let dir = self.secrets_dir().ok_or_else(homeless)?;
        let path = dir.join(format!("{}.txt", secret.newest().id));
        // The home directory may itself be a work tree.
        durable::write(&dir.join(".gitignore"), b"*\n", &dir)?;
        // A file of that name may have earlier keys that this secret lacks.
        let saved = text::read(&path)?.and_then(|text| Secret::parse(&text));
        let secret = saved.map_or_else(|| secret.clone(), |saved| secret.with(&saved));
        let mut staged = durable::stage_for(&dir, Audience::this_user())?;
        staged.write_all(secret.reveal().as_bytes()).on("write", &path)?;
        durable::publish(staged, &path).map(|()| path)
    }
}

/// `source` says where the text is from. No part of the text itself is ever shown.
pub(crate) fn parse(text: &str, source: &str) -> Result<Secret> {
    Secret::parse(text).ok_or_else(|| {
        Error::failed(
            format!("{source} is not a secret key of `db`, or is cut short"),
            "Give it all that `db key show` prints.",
        )
    })
}

fn run(command: &str, root: &Path) -> Result<String> {
    let failed = |why: String| {
        Error::failed(format!("`key_command` {why}"), format!("Check it in .stencila/{}.", settings::LOCAL))
    };
    // It may ask for a password on the terminal. Standard input is not its own.
    let run = system::shell(command).current_dir(root).stdin(Stdio::null()).stderr(Stdio::inherit()).output();
    let output = run.map_err(|error| failed(format!("could not be run: {error}")))?;
    if !output.status.success() {
        return Err(failed(format!("failed ({})", output.status)));
    }
    text::decode(&output.stdout).map_err(|_| failed("printed something that is not text".to_owned()))
}
