// Does what `age --decrypt --identity SECRET FILE` does, with age's own JavaScript library.
import { readFileSync } from "node:fs";
import { Decrypter } from "age-encryption";

const [secret, file] = process.argv.slice(2);
const decrypter = new Decrypter();
for (const identity of readFileSync(secret, "utf8").trim().split("\n")) {
  decrypter.addIdentity(identity);
}
process.stdout.write(await decrypter.decrypt(readFileSync(file)));
