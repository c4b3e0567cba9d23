// The SoapySDR driver "virtual-usrp". It forwards each call to the server in session.py.
//
// A request is one line of words, and the answer is "ok VALUES" or "error TEXT" on one line.
// Samples follow their line as complex floats, one channel after another. The device and each of
// its streams have a connection of their own, so that a stream that blocks holds up nothing else.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <complex>
#include <cstring>
#include <memory>
#include <mutex>
#include <sstream>
#include <stdexcept>

namespace {

using std::string;
using Sample = std::complex<float>;

const string LOOPBACK = "127.0.0.1:";
const timeval TIMEOUT = {20, 0};

class Connection {
public:
    explicit Connection(int port) : socket_(socket(AF_INET, SOCK_STREAM, 0)) {
        sockaddr_in address{};
        address.sin_family = AF_INET;
        address.sin_port = htons(port);
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        const int on = 1;
        setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &TIMEOUT, sizeof TIMEOUT);
        setsockopt(socket_, SOL_SOCKET, SO_SNDTIMEO, &TIMEOUT, sizeof TIMEOUT);
        if (connect(socket_, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0) {
            const string cause = std::strerror(errno);
            close(socket_);
            throw std::runtime_error(cause + " (`bahw air` starts virtual USRPs)");
        }
    }
    Connection(const Connection &) = delete;
    ~Connection() { close(socket_); }

    template <typename... Words> void request(const Words &...words) {
        std::ostringstream line;
        line.precision(17);
        ((line << words << ' '), ...) << '\n';
        put(line.str().data(), line.str().size());
    }

    std::istringstream answer() {
        string line;
        for (char letter; get(&letter, 1), letter != '\n';) line += letter;
        if (line.rfind("ok", 0) != 0) throw std::runtime_error(line.substr(line.find(' ') + 1));
        return std::istringstream(line.substr(2));
    }

    void put(const void *data, size_t size) {
        for (auto at = static_cast<const char *>(data); size;) {
            const size_t done = checked(send(socket_, at, size, MSG_NOSIGNAL));
            at += done, size -= done;
        }
    }

    void get(void *data, size_t size) {
        for (auto at = static_cast<char *>(data); size;) {
            const size_t done = checked(recv(socket_, at, size, 0));
            at += done, size -= done;
        }
    }

private:
    // After a failure the two ends are out of step, so every later call fails at once.
    size_t checked(ssize_t done) {
        if (done > 0) return done;
        if (done < 0 && errno == EINTR) return 0;
        shutdown(socket_, SHUT_RDWR);
        throw std::runtime_error("the virtual USRP does not answer");
    }

    int socket_;
};

template <typename Value> Value take(std::istringstream &&words) {
    Value value{};
    words >> value;
    return value;
}

struct Flow {
    Flow(int port, size_t channels) : connection(port), channels(channels) {}
    Connection connection;
    size_t channels;
    std::vector<Sample> last;  // a buffer that is written again is not sent again
};

Flow &flow(SoapySDR::Stream *stream) { return *reinterpret_cast<Flow *>(stream); }

class VirtualUsrp : public SoapySDR::Device {
public:
    explicit VirtualUsrp(int port) : port_(port), control_(port) { ask("claim"); }

    string getHardwareKey() const override { return "virtual USRP"; }
    SoapySDR::Kwargs getHardwareInfo() const override { return {{"fw_version", "1.0"}}; }
    size_t getNumChannels(const int) const override { return take<size_t>(ask("channels")); }

    void setClockSource(const string &name) override { ask("clock", name); }
    void setAntenna(const int way, const size_t channel, const string &name) override {
        ask("antenna", way, channel, name);
    }
    SoapySDR::Range getGainRange(const int way, const size_t) const override {
        return {0, take<double>(ask("most_gain", way))};
    }
    void setGain(const int way, const size_t channel, const double gain) override {
        ask("set", "gain", way, channel, gain);
    }
    void setFrequency(const int way, const size_t channel, const double frequency,
                      const SoapySDR::Kwargs &) override {
        ask("set", "frequency", way, channel, frequency);
    }
    double getFrequency(const int way, const size_t channel) const override {
        return take<double>(ask("get", "frequency", way, channel));
    }
    void setSampleRate(const int way, const size_t channel, const double rate) override {
        ask("set", "rate", way, channel, rate);
    }
    double getSampleRate(const int way, const size_t channel) const override {
        return take<double>(ask("get", "rate", way, channel));
    }

    std::vector<string> listGPIOBanks() const override { return {take<string>(ask("bank"))}; }
    void writeGPIO(const string &bank, const unsigned value, const unsigned mask) override {
        ask("gpio", bank, value, mask);
    }
    void writeGPIODir(const string &bank, const unsigned value, const unsigned mask) override {
        ask("gpio", bank + ":DDR", value, mask);
    }

    SoapySDR::Stream *setupStream(const int way, const string &format,
                                  const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("only CF32 is supported");
        std::ostringstream numbers;
        for (const size_t channel : channels) numbers << channel << ' ';
        auto made = std::make_unique<Flow>(port_, channels.size());
        made->connection.request("stream", way, numbers.str());
        made->connection.answer();
        return reinterpret_cast<SoapySDR::Stream *>(made.release());
    }
    void closeStream(SoapySDR::Stream *stream) override { delete &flow(stream); }

    int activateStream(SoapySDR::Stream *stream, const int, const long long,
                       const size_t samples) override {
        flow(stream).connection.request("activate", samples);
        return take<int>(flow(stream).connection.answer());
    }
    int deactivateStream(SoapySDR::Stream *stream, const int, const long long) override {
        flow(stream).connection.request("deactivate");
        return take<int>(flow(stream).connection.answer());
    }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, const size_t samples, int &flags,
                   long long &timeNs, const long timeoutUs) override {
        Connection &connection = flow(stream).connection;
        connection.request("read", samples, timeoutUs);
        int code = 0;
        connection.answer() >> code >> flags >> timeNs;
        if (code > 0 && size_t(code) > samples) throw std::runtime_error("too many samples");
        for (size_t channel = 0; code > 0 && channel < flow(stream).channels; channel++)
            connection.get(buffers[channel], code * sizeof(Sample));
        return code;
    }

    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, const size_t samples,
                    int &flags, const long long, const long timeoutUs) override {
        Flow &to = flow(stream);
        const size_t bytes = samples * sizeof(Sample);
        bool same = to.last.size() == samples * to.channels;
        for (size_t channel = 0; same && channel < to.channels; channel++)
            same = std::memcmp(to.last.data() + channel * samples, buffers[channel], bytes) == 0;
        to.connection.request("write", samples, flags, timeoutUs, same);
        if (!same) {
            to.last.resize(samples * to.channels);
            for (size_t channel = 0; channel < to.channels; channel++)
                std::memcpy(to.last.data() + channel * samples, buffers[channel], bytes);
            to.connection.put(to.last.data(), bytes * to.channels);
        }
        flags = 0;
        return take<int>(to.connection.answer());
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &flags, long long &,
                         const long timeoutUs) override {
        flow(stream).connection.request("status", timeoutUs);
        int code = 0;
        flow(stream).connection.answer() >> code >> flags;
        return code;
    }

private:
    template <typename... Words> std::istringstream ask(const Words &...words) const {
        const std::lock_guard<std::mutex> turn(mutex_);
        control_.request(words...);
        return control_.answer();
    }

    int port_;
    mutable Connection control_;
    mutable std::mutex mutex_;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &given) {
    const auto driver = given.find("driver");
    if (driver == given.end() || driver->second != "virtual-usrp") return {};
    return {given};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &given) {
    const auto address = given.find("addr");
    if (address == given.end() || address->second.rfind(LOOPBACK, 0) != 0)
        throw std::runtime_error("a virtual USRP needs addr=" + LOOPBACK + "PORT");
    return new VirtualUsrp(std::stoi(address->second.substr(LOOPBACK.size())));
}

const SoapySDR::Registry registry("virtual-usrp", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
