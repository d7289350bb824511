// A client made from the .proto alone: npm install, then node solve.js problem.json [ADDRESS].
// The file is a problem as starris.save_problem writes it.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const [path, address = "127.0.0.1:50051"] = process.argv.slice(2);
const proto = fileURLToPath(new URL("../../proto/starris/v1/solver.proto", import.meta.url));
const { v1 } = grpc.loadPackageDefinition(loader.loadSync(proto, { keepCase: true, enums: String })).starris;

const shapeOf = (value) => (Array.isArray(value) ? [value.length, ...shapeOf(value[0])] : []);

// Row-major little-endian doubles, with real and imaginary parts interleaved.
function complexTensor({ real, imag }) {
  const imaginary = imag.flat(Infinity);
  const numbers = real.flat(Infinity).flatMap((value, index) => [value, imaginary[index]]);
  const data = Buffer.alloc(8 * numbers.length);
  numbers.forEach((value, index) => data.writeDoubleLE(value, 8 * index));
  return { shape: shapeOf(real), type: "COMPLEX_TYPE_COMPLEX128", data };
}

const reals = ({ data }) => Array.from({ length: data.length / 8 }, (_, index) => data.readDoubleLE(8 * index));

const { format_version, protocol = "ES", ...fields } = JSON.parse(readFileSync(path, "utf8"));
const problem = { protocol: `PROTOCOL_${protocol}` };
for (const [name, value] of Object.entries(fields)) {
  problem[name] = value.real ? complexTensor(value) : Array.isArray(value) ? value.flat() : value;
}

const client = new v1.SolverService(address, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
client.Solve({ problem }, { deadline: Date.now() + 10_000 }, (error, response) => {
  client.close();
  if (error) {
    console.error(error.details);
    process.exit(1);
  }
  const { weighted_sum_rate, termination, configuration } = response.solution;
  const reflection_phase = reals(configuration.reflection_phase);
  console.log(JSON.stringify({ weighted_sum_rate, termination: termination.detail, reflection_phase }));
});
