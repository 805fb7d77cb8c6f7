// Starts the page. Each panel subscribes to the store as it loads.

import "./account.js";
import "./book.js";
import "./candles.js";
import "./connection.js";
import "./depth.js";
import "./markets.js";
import "./network.js";
import "./risk.js";
import "./summary.js";
import "./tabs.js";
import "./ticket.js";
import "./trades.js";
import { connect } from "./api.js";

connect();
