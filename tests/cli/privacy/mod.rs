//! What is private stays so: permissions, deleted rows, local tables and keys.

mod permissions;

const SECRET: &str = "quince-41d7";

fn contains(bytes: &[u8], text: &str) -> bool {
    bytes.windows(text.len()).any(|window| window == text.as_bytes())
}
