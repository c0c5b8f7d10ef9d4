use crate::cli::App;
use crate::error::Result;
use crate::upkeep::clean;
use crate::util::text;

pub(in crate::cli) fn run(app: &mut App) -> Result<u8> {
    let report = clean::clean(&app.workspace()?)?;
    app.ui.result(&report);
    app.ui.say(match report.files {
        0 => "The cache holds only what the manifests need.".to_owned(),
        files => {
            format!("Removed {} from the cache, freeing {}.", text::count(files, "file"), text::size(report.bytes))
        }
    });
    Ok(0)
}
