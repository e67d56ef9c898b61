// Azurite loads this, so that it sends "100 Continue" only to a request that has a body.
// With no body the answer follows at once, and Azure's C++ client misreads the two in one buffer.
const { prototype } = require("http").ServerResponse;
const writeContinue = prototype.writeContinue;

prototype.writeContinue = function (...given) {
  if (this.req.headers["content-length"] === "0") {
    this._sent100 = true; // Node would otherwise close the connection after the answer.
  } else {
    writeContinue.apply(this, given);
  }
};
