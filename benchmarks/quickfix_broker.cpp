// broker.py, and a hub's routing, on QuickFIX C++: quickfix_broker SETTINGS
#include <quickfix/Application.h>
#include <quickfix/FileStore.h>
#include <quickfix/Session.h>
#include <quickfix/SocketAcceptor.h>

#include <cstdlib>
#include <string>

using Text = const std::string&;

struct Application : FIX::NullApplication {
    unsigned long ids = 0, snapshots = 0;
    double turnover = 0;

    void fromApp(const FIX::Message& in, const FIX::SessionID& session) noexcept override {
        if (in.getHeader().isSetField(128)) return route(in, session.getTargetCompID());
        if (in.getHeader().getField(35) == "D")
            return sendReport(session, in.getField(11), in.getField(55), in.getField(54), in.getField(38));
        for (size_t position = in.groupCount(268); position > 0; position--) {
            const FIX::FieldMap& level = in.getGroupRef(position, 268);
            turnover += std::atof(level.getField(270).c_str()) * std::atof(level.getField(271).c_str());
        }
        if (++snapshots % 100 == 0) sendReport(session, "SYNC", in.getField(55), "1", "0");
    }

    // The least that a hub can do: it adds no hop, checks no route and remembers no origin.
    void route(FIX::Message leg, Text origin) {
        const std::string firm = leg.getHeader().getField(128);
        leg.getHeader().removeField(128);
        leg.getHeader().setField(115, origin);
        FIX::Session::sendToTarget(leg, FIX::SessionID("FIXT.1.1", "BROKER", firm));
    }

    void sendReport(const FIX::SessionID& session, Text clOrdId, Text symbol, Text side, Text quantity) {
        const std::string number = std::to_string(++ids);
        const std::pair<int, std::string> fields[] = {
            {37, "O" + number}, {11, clOrdId}, {17, "E" + number}, {150, "0"},      {39, "0"},
            {55, symbol},       {54, side},    {38, quantity},     {151, quantity}, {14, "0"}};
        FIX::Message report;
        report.getHeader().setField(35, "8");
        for (const auto& field : fields) report.setField(field.first, field.second);
        FIX::Session::sendToTarget(report, session);
    }
};

int main(int, char** argv) {
    Application application;
    FIX::SessionSettings settings{std::string(argv[1])};
    FIX::FileStoreFactory stores(settings);
    FIX::SocketAcceptor(application, stores, settings).block();
}
